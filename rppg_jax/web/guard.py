"""Who may talk to the server: only its own page. Any site that the user visits can send requests to loopback."""

import secrets

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

HOST = "127.0.0.1"

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def guard(port: int, token: str) -> Middleware:
    """Refuses a request unless it names this host, comes from no other site, and its path starts with the token."""
    hosts = {f"{name}:{port}" for name in (HOST, "localhost")}

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        host, origin = request.headers.get("Host"), request.headers.get("Origin")
        # Browsers give no origin when they open a page, and always give one with a socket.
        own_origin = origin == f"http://{host}" or (origin is None and "Upgrade" not in request.headers)
        given = request.path.removeprefix("/").partition("/")[0]
        if not (host in hosts and own_origin and given.isascii() and secrets.compare_digest(given, token)):
            raise web.HTTPForbidden(text="Open the whole address that rppg-jax live --web printed.\n")
        return await handler(request)

    return check
