"""Who may ask what. It is decided from a request's head, before any of its body is read."""

import hmac
import re
from urllib.parse import parse_qsl

from starlette.types import Scope

from tdroute.model.errors import quoted
from tdroute.web.problems import Refusal
from tdroute.web.site import Site

Headers = dict[bytes, bytes]
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def is_write(scope: Scope) -> bool:
    return scope["method"] in ("POST", "PUT", "PATCH", "DELETE") and scope["path"].startswith("/api/")


def is_page(scope: Scope) -> bool:
    """The map's own files hold no data, and it needs them to ask for the token."""
    return bool(scope["path"] == "/" or scope["path"].startswith("/static/"))


def require_access(site: Site, scope: Scope, headers: Headers) -> None:
    if site.hosts:
        _require_host(site.hosts, headers.get(b"host", b"").decode("latin-1"))
    if is_write(scope):
        if not site.token:
            raise Refusal("Forbidden", "writes are off; start the server with TDROUTE_API_TOKEN set", 403)
        if not _matches(_bearer(headers), site.token):
            raise Refusal("Unauthorized", "send the header Authorization: Bearer, with the server's token", 401)
    elif site.read_token and not is_page(scope):
        # URLs end up in logs, so the token for writes does not count there.
        bearer = _bearer(headers)
        is_known = _matches(bearer, site.read_token) or _matches(bearer, site.token)
        if not (is_known or _matches(_token_in_url(scope), site.read_token)):
            cure = "send it in the header Authorization: Bearer, or as access_token"
            raise Refusal("Unauthorized", f"this server needs its token for reads; {cure}", 401)


def has_token(site: Site, scope: Scope) -> bool:
    """On a server with a token for reads, everyone who gets this far has one."""
    return bool(site.read_token) or _matches(_bearer(dict(scope["headers"])), site.token)


def _require_host(allowed: list[str], header: str) -> None:
    """A page from elsewhere can point its own name at this server, but cannot send another name than its own."""
    name = re.sub(r":\d*$", "", header).strip("[]").removesuffix(".").lower()
    is_subdomain = any(name.endswith(each[1:]) for each in allowed if each.startswith("*."))
    if not (name in allowed or name in _LOOPBACK or is_subdomain):
        raise Refusal("InvalidHost", f"this server does not answer as {quoted(name)}; serve with --allow-host")


def _bearer(headers: Headers) -> bytes:
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    return token.strip() if scheme.lower() == b"bearer" else b""


def _token_in_url(scope: Scope) -> bytes:
    given = scope.get("base_options", {}) | dict(parse_qsl(scope["query_string"].decode("latin-1")))
    return str(given.get("access_token", "")).encode()


def _matches(given: bytes, token: str | None) -> bool:
    return bool(token and hmac.compare_digest(given, token.encode()))
