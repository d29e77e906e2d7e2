"""The other ways of writing a question, each turned into the plain GET that the services read."""

import json
import re
from typing import Any
from urllib.parse import unquote, urlencode

from starlette.types import Scope

from tdroute.model.errors import quoted
from tdroute.web.problems import Refusal

_BASE_OPTION = re.compile(r"/(depart_at|arrive_by|until|expected|access_token)/([^/]+)(/.*)", re.DOTALL)
_OPEN_POLYLINE = re.compile(r"/polyline6?\([?-~]*$")
_REST_OF_POLYLINE = re.compile(rb"(.*?(?:\)|%29)[^?]*)\??(.*)", re.DOTALL)
_POSTED = re.compile(r"/(route|table|match|trip)/v1/[^/]+/?")
_WITH_COMMAS = ("annotations", "exclude")


def with_plain_url(scope: Scope) -> Scope:
    """A copy, with the options that the base URL held in `base_options`."""
    path, query, base_options = scope["path"], scope["query_string"], {}
    while (found := _BASE_OPTION.fullmatch(path)) and found[1] not in base_options:
        base_options[found[1]], path = found[2], found[3]
    # A polyline writes a zero as "?", and OSRM does not take that for the start of the query.
    if _OPEN_POLYLINE.search(path) and (rest := _REST_OF_POLYLINE.fullmatch(query)):
        path, query = f"{path}?{unquote(rest[1])}", rest[2]
    return {**scope, "path": path, "query_string": query, "base_options": base_options}


def as_get(scope: Scope, body: bytes) -> Scope:
    """OSRM's POST has the coordinates and the options in a JSON object. Any other request stays as it is."""
    if scope["method"] != "POST" or not _POSTED.fullmatch(scope["path"]):
        return scope
    try:
        fields = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise Refusal("InvalidQuery", f"the body is not JSON: {error}") from None
    if not isinstance(fields, dict):
        raise Refusal("InvalidQuery", "the body is a JSON object, with the coordinates and the options")
    options = {name: _as_text(name, value) for name, value in fields.items() if value not in (None, [])}
    coordinates = options.pop("coordinates", "")
    if not coordinates or "/" in coordinates:
        raise Refusal("InvalidQuery", 'give "coordinates" as [[LON, LAT], [LON, LAT]] or as "polyline(…)"')
    if options.pop("format", "json") != "json":
        raise Refusal("InvalidQuery", "the only format is json")
    query = b"&".join((scope["query_string"], urlencode(options, errors="replace").encode()))
    return {**scope, "method": "GET", "path": f"{scope['path'].rstrip('/')}/{coordinates}", "query_string": query}


def _as_text(name: str, value: Any) -> str:
    def text(item: Any, separators: str) -> str:
        if isinstance(item, list) and separators:
            return separators[0].join(text(part, separators[1:]) for part in item)
        if isinstance(item, list | dict):
            raise Refusal("InvalidQuery", f"cannot read {quoted(name)}; it is nested too deeply")
        if isinstance(item, bool):
            return "true" if item else "false"
        return "" if item is None else str(item)

    return text(value, "," if name in _WITH_COMMAS else ";,")
