"""What every request passes: the limits on size and on waiting, a time in the base URL, and the counters."""

import re
import time

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tdroute.web import limits
from tdroute.web.problems import Refusal, reply

_TIMED = re.compile(r"/(depart_at|arrive_by)/([^/]+)(/.*)", re.DOTALL)
_NEVER_WAITING = ("/health", "/metrics")
_SERVICES = {"route", "table", "nearest", "match", "isochrone", "api", "tiles"}


class Gate:
    def __init__(self, app: ASGIApp, registry: CollectorRegistry) -> None:
        self._app, self._open = app, 0
        self._replies = Counter("tdroute_http_requests", "Requests answered", ("service", "status"), registry=registry)
        self._seconds = Histogram("tdroute_http_seconds", "Time to answer", ("service",), registry=registry)
        Gauge("tdroute_http_open", "Requests being answered or waiting", registry=registry).set_function(
            lambda: self._open
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in _NEVER_WAITING:
            return await self._app(scope, receive, send)
        if timed := _TIMED.fullmatch(scope["path"]):  # for clients that can be given a base URL, but no time
            scope = {**scope, "path": timed[3], "base_time": {timed[1]: timed[2]}}
        first, started = scope["path"][1:].partition("/")[0], time.perf_counter()
        service = first if first in _SERVICES else "other"

        async def counting(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._replies.labels(service, message["status"]).inc()
                self._seconds.labels(service).observe(time.perf_counter() - started)
                message["headers"] = [*message["headers"], (b"x-content-type-options", b"nosniff")]
            await send(message)

        if self._open >= limits.WORKING_REQUESTS + limits.WAITING_REQUESTS:
            return await reply(503, "TooBusy", "too many requests are waiting; try again")(scope, receive, counting)
        self._open += 1
        try:
            await self._with_body(scope, receive, counting)
        finally:
            self._open -= 1

    async def _with_body(self, scope: Scope, receive: Receive, send: Send) -> None:
        if len(scope["raw_path"]) + len(scope["query_string"]) > limits.HEAD_BYTES:
            return await reply(400, "TooBig", f"a URL has at most {limits.HEAD_BYTES:,} bytes")(scope, receive, send)
        too_large = Refusal("TooBig", f"a body has at most {limits.BODY_BYTES:,} bytes; send it in parts", 413)
        if int(dict(scope["headers"]).get(b"content-length", 0)) > limits.BODY_BYTES:
            return await reply(413, too_large.code, too_large.detail)(scope, receive, send)
        size = 0

        async def within_limit() -> Message:
            nonlocal size
            message = await receive()
            if (size := size + len(message.get("body", b""))) > limits.BODY_BYTES:
                raise too_large
            return message

        await self._app(scope, within_limit, send)
