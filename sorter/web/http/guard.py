"""Turning away requests that lack the token, or that come from other sites."""

import hmac
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from sorter.web.http.access import Access, is_address, user_at

_COOKIE = "sorter-token"
_OPEN_PATHS = ("/healthz", "/readyz")
_CONTROLS = ("/api/control", "/api/acknowledge", "/api/teach/use", "/api/teach/recipe")
_NOT_THE_OWNER = (
    "Without a token, only the user who runs the line may control it. Set `token_file` under "
    "[dashboard]."
)
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await (self._instead(Request(scope)) or self._app)(scope, receive, send_with_headers)

    def _instead(self, request: Request) -> Response | None:
        host, path = request.headers.get("host", ""), request.scope["path"]
        try:
            name = urlsplit(f"//{host}").hostname or ""
            origin = urlsplit(request.headers.get("origin", f"//{host}")).netloc
        except ValueError:
            name = origin = ""
        # Another site can point its own name at this address, but it cannot use an address.
        if not (is_address(name) or name in self._access.hosts):
            return PlainTextResponse(
                "Unknown host; add its name to `hosts` under [dashboard].", 403
            )
        # Another site's script cannot add a header without asking first, and is never allowed to.
        ours = origin == host and "x-requested-with" in request.headers
        if request.method not in ("GET", "HEAD") and not ours:
            return PlainTextResponse("Changes are taken only from this site's own pages.", 403)
        if not self._access.token and path in _CONTROLS:
            user = user_at(request.scope["client"], request.scope["server"])
            if user is None or user not in self._access.users:
                return PlainTextResponse(_NOT_THE_OWNER, 403)
        if not self._access.token or path in _OPEN_PATHS:
            return None
        if self._is_token(offered := request.query_params.get("token", "")):
            response = RedirectResponse("/" + path.lstrip("/\\"), 303)
            response.set_cookie(_COOKIE, offered, httponly=True, samesite="lax")
            return response
        bearer = request.headers.get("authorization", "").removeprefix("Bearer ")
        if self._is_token(bearer) or self._is_token(request.cookies.get(_COOKIE, "")):
            return None
        return PlainTextResponse(
            "Add ?token=... to the address, or send it as a bearer token.", 401
        )

    def _is_token(self, offered: str) -> bool:
        return hmac.compare_digest(offered.encode(), (self._access.token or "").encode())
