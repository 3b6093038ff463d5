"""Who may reach the server, how much they may send, and what a browser may do with the reply."""

import dataclasses
import hmac
import ipaddress
import json
import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from injex_jax.base.errors import InjexError

MOST_BODY_BYTES = 2**20
"""Room for tens of thousands of candidates. Any other request is a few labels."""

_POLICY = (
    b"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    b"base-uri 'none'; form-action 'none'; frame-ancestors %s; require-trusted-types-for 'script'"
)
_REPLY_HEADERS = [
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),
]


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def origin_of(url: str) -> str:
    """As a browser sends it: in lower case, and without a path or a default port."""
    found = re.fullmatch(r"(https?)://([a-z0-9.\-]+|\[[0-9a-f:]+\])(:\d+)?(/.*)?", url.lower())
    if not found:
        raise InjexError(f"--public_url must be an address such as https://graph.example.org/, not {url!r}")
    scheme, host, port, _ = found.groups("")
    return f"{scheme}://{host}{port * (port != {'http': ':80', 'https': ':443'}[scheme])}"


def refusal(status: int, cause: str, **more: object) -> Response:
    """Every error has this form."""
    headers = {"www-authenticate": "Bearer"} if status == 401 else None
    return Response(json.dumps({"error": cause, **more}), status, headers, "application/json")


@dataclasses.dataclass(frozen=True)
class Guard:
    """ASGI middleware. The page's own files hold no data, so only the API needs the token."""

    app: ASGIApp
    loopback: bool
    """Whether only this machine can connect. Elsewhere its names are unknown, and the token guards it."""
    token: str | None
    public_origin: str | None = None
    """That of a proxy, which is admitted as a host and as an origin."""
    framed_by: tuple[str, ...] = ()
    """The origins that may show the page in a frame, as a notebook does."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                policy = b"content-security-policy", _POLICY % (" ".join(self.framed_by) or "'none'").encode()
                message["headers"] = [*message["headers"], policy, *_REPLY_HEADERS]
            await send(message)

        try:
            self._check(Headers(scope=scope), is_api=scope["path"].startswith("/api/"))
            body = await _body(receive)
        except HTTPException as error:
            return await refusal(error.status_code, error.detail)(scope, receive, send_with_headers)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return unread.pop() if unread else await receive()

        # Bodies are JSON whatever they claim to be, since `curl -d` claims a form.
        headers = [each for each in scope["headers"] if each[0] != b"content-type"]
        scope = {**scope, "headers": [*headers, (b"content-type", b"application/json")]}
        return await self.app(scope, receive_again, send_with_headers)

    def _check(self, headers: Headers, is_api: bool) -> None:
        host, origin = headers.get("host", ""), headers.get("origin")
        public = self.public_origin and host.lower() == urlsplit(self.public_origin).netloc
        if self.loopback and not public and not is_loopback(_name_of(host)):
            raise HTTPException(
                403, f"the Host {host!r} is not this machine; use the printed address, or --public_url"
            )
        if origin is not None and origin not in (f"http://{host}", f"https://{host}", self.public_origin):
            raise HTTPException(403, f"the Origin {origin!r} is another site, which may not use this server")
        if is_api and headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            raise HTTPException(403, "another site may not use this server")
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if is_api and self.token is not None:
            if scheme.lower() != "bearer":
                raise HTTPException(401, "this server needs its token, as `Authorization: Bearer TOKEN`")
            if not hmac.compare_digest(given.encode(), self.token.encode()):
                raise HTTPException(401, "the token is wrong")


def _name_of(host: str) -> str:
    """Any port will do, since a tunnel changes it."""
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


async def _body(receive: Receive) -> bytes:
    """Counted as it comes, since a body need not state its length."""
    body, more = bytearray(), True
    while more:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise HTTPException(400, "the request was cut short")
        body += message.get("body", b"")
        if len(body) > MOST_BODY_BYTES:
            raise HTTPException(413, f"the body is over the limit of {MOST_BODY_BYTES:,} bytes")
        more = message.get("more_body", False)
    return bytes(body)
