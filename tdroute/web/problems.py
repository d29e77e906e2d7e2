"""Errors as HTTP replies. Each is JSON with a `code` and a `message`, as in OSRM's protocol."""

import re
from functools import partial
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.routing import Match

from tdroute.model import errors
from tdroute.model.answers.directions import NoRoadFor

_BY_ERROR: list[tuple[type[errors.TdrouteError], int, str]] = [
    (errors.OffTheMap, 400, "NoSegment"),
    (errors.InvalidInput, 400, "InvalidValue"),
    (errors.NoRoute, 400, "NoRoute"),
    (errors.LimitExceeded, 400, "TooBig"),
    (errors.NotFound, 404, "NotFound"),
    (errors.NotPossibleNow, 403, "Forbidden"),
    (errors.TdrouteError, 503, "Unavailable"),
]
_SERVICES = ("route", "table", "nearest", "match", "trip", "isochrone")


class Problem(BaseModel):
    code: str
    message: str


class Refusal(HTTPException):
    def __init__(self, code: str, message: str, status: int = 400) -> None:
        super().__init__(status, message)
        self.code = code


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    meanings = {
        400: "The request cannot be answered",
        401: "The token is missing or wrong",
        403: "Writes are off, or the database role or server does not allow them",
        404: "No such network, or no such thing in it",
        413: "The body is too large",
        503: "The database cannot be reached, too many requests are waiting, or the time ran out",
    }
    return {status: {"model": Problem, "description": meanings[status]} for status in statuses}


def reply(status: int, code: str, message: str) -> JSONResponse:
    headers = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}.get(status)
    return JSONResponse({"code": code, "message": message.encode(errors="replace").decode()}, status, headers)


def reply_to(error: errors.TdrouteError) -> JSONResponse:
    status, code = next((status, code) for kind, status, code in _BY_ERROR if isinstance(error, kind))
    if isinstance(error, NoRoadFor):  # VROOM reads the number after these very words
        return reply(status, code, f"Could not find a matching segment for coordinate {error.index}: {error}")
    return reply(status, code, str(error))


def handle_in(app: FastAPI) -> None:
    @app.exception_handler(Refusal)
    async def refused(_: Request, error: Refusal) -> JSONResponse:
        return reply(error.status_code, error.code, error.detail)

    @app.exception_handler(errors.TdrouteError)
    async def failed(_: Request, error: errors.TdrouteError) -> JSONResponse:
        return reply_to(error)

    @app.exception_handler(RequestValidationError)
    async def malformed(_: Request, error: RequestValidationError) -> JSONResponse:
        first = error.errors()[0]
        if isinstance(error.body, bytes):
            return reply(400, "InvalidQuery", "send the body as JSON, with the header Content-Type: application/json")
        return reply(400, "InvalidQuery", f"{'.'.join(map(str, first['loc']))[:200]}: {first['msg']}")

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> JSONResponse:
        if error.status_code == 404 and (refusal := _as_osrm_sees(request.scope["path"])):
            return reply(400, *refusal)
        response = reply(error.status_code, re.sub(r"\W", "", error.detail.title()), error.detail)
        if error.status_code == 405:  # Starlette names only the methods of the first route with this path
            methods = filter(partial(_is_routed, request), ("GET", "POST", "PUT", "PATCH", "DELETE"))
            response.headers["Allow"] = ", ".join(methods).replace("GET", "GET, HEAD")
        return response


def _is_routed(request: Request, method: str) -> bool:
    return any(route.matches({**request.scope, "method": method})[0] is Match.FULL for route in request.app.routes)


def _as_osrm_sees(path: str) -> tuple[str, str] | None:
    found = re.match(r"/(\w+)/(v\d+)(/|$)", path)
    if not found:
        return None
    if found[1] not in _SERVICES:
        return "InvalidService", f"the services are {', '.join(_SERVICES)}"
    if found[2] != "v1":
        return "InvalidVersion", "the version is v1"
    return "InvalidUrl", f"write /{found[1]}/v1/NETWORK/LON,LAT;LON,LAT"
