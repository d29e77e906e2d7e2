"""OSRM's services, called without FastAPI, whose routing and thread pool took as long as a route."""

import asyncio
import contextvars
import re
from concurrent.futures import ThreadPoolExecutor

from fastapi import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from tdroute.model.errors import TdrouteError
from tdroute.web import problems
from tdroute.web.osrm import services

_SERVICES = {"route": services.route, "table": services.table, "nearest": services.nearest, "match": services.match}
_PATH = re.compile(rf"/({'|'.join(_SERVICES)})/v1/([^/]+)/([^/]+)")


class Shortcut:
    """FastAPI still has these routes, to describe them and to refuse other methods."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        import os

        self._threads = ThreadPoolExecutor(int(os.environ.get("T", 10)), "tdroute-question")
        self._inline = os.environ.get("INLINE")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if not (scope.get("method") == "GET" and (found := _PATH.fullmatch(scope["path"]))):
            return await self._app(scope, receive, send)
        work = contextvars.copy_context().run, _SERVICES[found[1]], Request(scope), found[2], found[3]
        try:
            response = (
                work[0](*work[1:])
                if self._inline
                else await asyncio.get_running_loop().run_in_executor(self._threads, *work)
            )
        except TdrouteError as error:
            response = problems.reply_to(error)
        await response(scope, receive, send)
