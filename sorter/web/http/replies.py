"""What the routes share."""

import json
from collections.abc import Callable
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from sorter.errors import SorterError, user_errors

ORIGIN = "origin"

_MAX_BODY_BYTES = 32 << 20

Query = dict[str, str]
Handler = Callable[[Query, bytes], Any]


def route(method: str, path: str, handler: Handler) -> Route:
    """`handler(query, body)` runs in a thread. It returns a response, or JSON values.

    The query's `ORIGIN` says where the request has come from.
    """

    async def endpoint(request: Request) -> Response:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MAX_BODY_BYTES:
                return JSONResponse({"error": "the request is too large"}, 413)
        origin = f"page ({request.client.host})" if request.client else "page"
        query = dict(request.query_params) | {ORIGIN: origin}
        try:
            with user_errors():
                reply = await run_in_threadpool(handler, query, bytes(body))
        except SorterError as error:
            return JSONResponse({"error": str(error)}, 400)
        except (KeyError, ValueError) as error:
            return JSONResponse({"error": f"the request lacks or garbles {error}"}, 400)
        return reply if isinstance(reply, Response) else JSONResponse(reply)

    return Route(path, endpoint, methods=[method])


def with_bytes(facts: object, data: bytes) -> Response:
    """One line of JSON, then the bytes."""
    return Response(
        json.dumps(facts).encode() + b"\n" + data, media_type="application/octet-stream"
    )
