"""What every request passes: the Host header, the token and the method. It adds the protective headers."""

import base64
import hashlib
import hmac
import ipaddress
import re
from collections.abc import Callable

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from coca_stream.web.asks import Unanswered
from coca_stream.web.options import Options, is_loopback
from coca_stream.web.page import content_security_policy

PROBES = "/healthz", "/readyz"  # they tell nothing but the state, and need no token

_HOST = re.compile(r"(\[[0-9a-f:.]+\]|[a-z0-9_.-]+?)\.?(?::[0-9]{0,5})?")


class Guard:
    """`turn_away` gets a problem, and whether the client may learn the index's state."""

    def __init__(
        self, app: ASGIApp, options: Options, turn_away: Callable[[Unanswered, bool], Response]
    ) -> None:
        self._app, self._options, self._turn_away = app, options, turn_away
        self._names = {name.lower().rstrip(".") for name in (*options.allowed_hosts, options.host)}
        self._token = options.token and hashlib.sha256(options.token.encode()).digest()
        self._headers = {
            "Content-Security-Policy": content_security_policy(options.tiles),
            "X-Content-Type-Options": "nosniff",
            "X-Frame-Options": "DENY",
            "Referrer-Policy": "no-referrer",
            "Cross-Origin-Resource-Policy": "same-origin",
            "Cross-Origin-Opener-Policy": "same-origin",
            "Cache-Control": "no-store",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        await (self._obstacle(scope) or self._app)(scope, receive, send_with_headers)

    def _obstacle(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        if not self._allows(host := headers.get("host", "")):
            cause = f"the Host header {host[:100]!r} is not allowed; name it with --allowed-host"
            return self._turn_away(Unanswered(400, "bad_host", cause), False)
        if scope["path"] not in PROBES and not self._admits(headers.get("authorization", "")):
            cause = "give the token as `Authorization: Bearer TOKEN`, or as the password of any user"
            response = self._turn_away(Unanswered(401, "unauthorized", cause), False)
            response.headers["WWW-Authenticate"] = 'Basic realm="coca-stream: the token is the password"'
            return response
        if scope["method"] not in ("GET", "HEAD"):
            response = self._turn_away(Unanswered(405, "bad_method", "it only reads: use GET"), False)
            response.headers["Allow"] = "GET, HEAD"
            return response
        return None

    def _allows(self, header: str) -> bool:
        """A stranger's page can point a name of its own at us, but cannot have an address for its origin."""
        if not (match := _HOST.fullmatch(header.lower())):
            return False
        if match[1] in self._names or is_loopback(name := match[1].strip("[]")):
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return not is_loopback(self._options.host)

    def _admits(self, authorization: str) -> bool:
        if not self._token:
            return True
        scheme, _, credentials = authorization.partition(" ")
        given = credentials.strip().encode("latin-1")
        if scheme.lower() == "basic":
            try:
                given = base64.b64decode(given, validate=True).partition(b":")[2]
            except ValueError:
                return False
        elif scheme.lower() != "bearer":
            return False
        return hmac.compare_digest(hashlib.sha256(given).digest(), self._token)  # hashed, to hide its length
