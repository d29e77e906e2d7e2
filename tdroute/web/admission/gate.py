"""The middleware that every request passes. It checks access, reads the body, and then queues the request."""

import time

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tdroute.model import arrival, cancellation
from tdroute.web import limits
from tdroute.web.admission import access
from tdroute.web.admission.queues import Queues
from tdroute.web.metrics import Metrics
from tdroute.web.osrm import request_forms
from tdroute.web.problems import Refusal, reply
from tdroute.web.site import Site


class Gate:
    def __init__(self, app: ASGIApp, site: Site, queues: Queues, metrics: Metrics) -> None:
        self._app, self._site, self._queues, self._metrics = app, site, queues, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        scope = request_forms.with_plain_url(scope)
        if scope["method"] == "HEAD":  # Uvicorn leaves out the body
            scope["method"] = "GET"
        if scope["path"] == "/health":  # a probe has no token, and calls the server by its address
            return await self._app(scope, receive, send)
        service = scope["path"][1:].partition("/")[0]
        started = time.perf_counter()

        async def counting(message: Message) -> None:
            if message["type"] == "http.response.start" and service != "metrics":
                self._metrics.note_reply(service, message["status"], time.perf_counter() - started)
                message["headers"] = [*message["headers"], (b"x-content-type-options", b"nosniff")]
            await send(message)

        try:
            await self._admit(scope, receive, counting)
        except Refusal as refusal:
            await reply(refusal.status_code, refusal.code, refusal.detail)(scope, receive, counting)
        except cancellation.Cancelled:
            if scope["state"]["closed"].done():
                return self._metrics.note_dropped(service)
            message = f"there was no answer within {self._site.time_limit:g} s; ask for less, or try again"
            await reply(503, "Timeout", message)(scope, receive, counting)

    async def _admit(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        is_write = access.is_write(scope)
        access.require_access(self._site, scope, headers)
        if len(scope["raw_path"]) + len(scope["query_string"]) > limits.HEAD_BYTES:
            raise Refusal("TooBig", f"a URL has at most {limits.HEAD_BYTES:,} bytes")
        if b"content-length" in headers or b"transfer-encoding" in headers:
            most = limits.BODY_BYTES if is_write else limits.QUESTION_BYTES
            body = await _whole_body(receive, int(headers.get(b"content-length", 0)), most)
            receive = _replaying(body, receive)
        else:
            body = b""
        if scope["path"] == "/metrics" or access.is_page(scope):
            return await self._app(scope, receive, send)
        await self._work(request_forms.as_get(scope, body), receive, send, is_write)

    async def _work(self, scope: Scope, receive: Receive, send: Send, is_write: bool) -> None:
        """A write that has arrived is carried out whether or not its client waits."""
        closed = scope["state"]["closed"]
        deadline = time.monotonic() + self._site.time_limit
        queue = self._queues.writes if is_write else self._queues.for_question(scope)
        arrived_at = None if is_write else time.perf_counter()  # a write has to see its own work
        await queue.enter(None if is_write else closed, self._site.time_limit)
        has_place = True

        async def leaving(message: Message) -> None:
            nonlocal has_place
            if has_place:  # sending may wait for a slow client
                has_place = False
                queue.leave()
            await send(message)

        mark = cancellation.is_wanted.set(lambda: is_write or (not closed.done() and time.monotonic() < deadline))
        arrival_mark = arrival.arrived_at.set(arrived_at)
        try:
            cancellation.stop_if_cancelled()
            await self._app(scope, receive, leaving)
        finally:
            cancellation.is_wanted.reset(mark)
            arrival.arrived_at.reset(arrival_mark)
            if has_place:
                queue.leave()


async def _whole_body(receive: Receive, announced: int, most: int) -> bytes:
    body = bytearray()
    while max(announced, len(body)) <= most:
        message = await receive()
        if message["type"] == "http.disconnect":
            raise cancellation.Cancelled
        body += message["body"]
        if not message["more_body"] and len(body) <= most:
            return bytes(body)
    raise Refusal("TooBig", f"this body may have at most {most:,} bytes; send it in parts", 413)


def _replaying(body: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": body, "more_body": False}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
