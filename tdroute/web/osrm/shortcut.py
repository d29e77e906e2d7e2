"""OSRM's services, called without FastAPI, whose routing and thread pool took as long as a route."""

import re
from functools import partial

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from tdroute.model.errors import TdrouteError
from tdroute.web import limits, problems
from tdroute.web.osrm import services
from tdroute.web.osrm.batches import Batches

_SERVICES = {name: getattr(services, name) for name in ("route", "table", "nearest", "match", "trip")}
_PATH = re.compile(rf"/({'|'.join(_SERVICES)})/v1/([^/]+)/([^/]+)")


class Shortcut:
    """FastAPI still has these routes, to describe them and to refuse other methods."""

    def __init__(self, app: ASGIApp) -> None:
        self._app, self._batches = app, Batches(limits.WORKING_REQUESTS + limits.WORKING_HEAVY)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (scope.get("method") == "GET" and (found := _PATH.fullmatch(scope["path"]))):
            return await self._app(scope, receive, send)
        service, profile, coordinates = found.groups()
        try:
            response = await self._batches.run(partial(_SERVICES[service], Request(scope), profile, coordinates))
        except TdrouteError as error:
            response = problems.reply_to(error)
        await response(scope, receive, send)
