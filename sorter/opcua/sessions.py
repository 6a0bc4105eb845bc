"""Who gets a session. asyncua's own rules are too trusting for a server that stops a line."""

from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from sorter.opcua.credentials import Credentials


class GuardedServer(InternalServer):  # type: ignore[misc]
    """A user with a name may write; one without may only read."""

    def __init__(self, credentials: Credentials) -> None:
        super().__init__(user_manager=self)
        self.credentials = credentials

    def get_user(
        self,
        _: object,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> Any:
        if username is not None or password is not None:
            is_known = self.credentials.admits(username or "", password or "")
            return User(UserRole.User, username) if is_known else None
        if certificate:
            name = self.credentials.users.get(certificate)
            return User(UserRole.User, name) if name else None
        return User(UserRole.User)

    def create_session(self, name: str, user: Any = None, external: bool = False) -> Any:
        return _Session(
            self, self.aspace, self.subscription_service, name, user or User(), external
        )

    def lookup_external_session(self, _: object) -> None:
        """Its tokens are numbered in a row, so no connection may take over another's session."""


class _Session(InternalSession):  # type: ignore[misc]
    def activate_session(self, params: Any, peer_certificate: bytes | None) -> Any:
        """A channel without security is always opened, for discovery; it has no certificate.

        A channel's certificate names a program. Only one that is given as the user's counts.
        """
        if self.iserver.credentials.must_encrypt and not peer_certificate:
            raise ServiceError(ua.StatusCodes.BadSecurityPolicyRejected)
        return super().activate_session(params, None)
