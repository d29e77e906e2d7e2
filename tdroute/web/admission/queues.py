"""A queue for each kind of request, so that one kind cannot starve another. Each process has its own."""

import asyncio
import re
import time
from collections.abc import Iterator
from urllib.parse import parse_qsl

from starlette.types import Scope

from tdroute.model.cancellation import Cancelled
from tdroute.web import limits
from tdroute.web.problems import Refusal

_HEAVY = re.compile(r"/isochrone/|/api/networks/[^/]+/(departures|comparison|tree)$")
_BY_SIZE = ("/route/", "/table/", "/match/")
_END_OF_NUMBER = re.compile(r"[?-^]")  # in a polyline


class Queue:
    """First come, first served. Only the event loop uses it, so it needs no lock."""

    def __init__(self, name: str, places: int) -> None:
        self.name, self.places, self.working = name, places, 0
        self.waiting: dict[asyncio.Future[None], None] = {}  # in order
        self._moved_at = time.monotonic()

    @property
    def is_stuck(self) -> bool:
        return self.working == self.places and time.monotonic() - self._moved_at >= limits.STALL_SECONDS

    async def enter(self, abandoned: asyncio.Future[None] | None, seconds: float) -> None:
        """Wait for a place, which `leave` gives back."""
        if self.working < self.places:
            self.working, self._moved_at = self.working + 1, time.monotonic()
            return
        if len(self.waiting) >= limits.WAITING_REQUESTS:
            raise Refusal("TooBusy", f"too many {self.name} are waiting; try again", 503)
        turn = asyncio.get_running_loop().create_future()
        self.waiting[turn] = None
        try:
            await asyncio.wait([turn, abandoned or turn], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self.waiting.pop(turn, None)
        if not turn.done():
            raise Cancelled

    def leave(self) -> None:
        self._moved_at = time.monotonic()
        if self.waiting:
            turn = next(iter(self.waiting))
            del self.waiting[turn]
            turn.set_result(None)
        else:
            self.working -= 1


class Queues:
    def __init__(self) -> None:
        self.short = Queue("short questions", limits.WORKING_REQUESTS)
        self.heavy = Queue("heavy questions", limits.WORKING_HEAVY)
        self.tiles = Queue("tiles", limits.WORKING_TILES)
        self.writes = Queue("writes", limits.WORKING_WRITES)

    def __iter__(self) -> Iterator[Queue]:
        return iter((self.short, self.heavy, self.tiles, self.writes))

    def for_question(self, scope: Scope) -> Queue:
        path = scope["path"]
        if path.startswith(_BY_SIZE):
            return self.heavy if _is_large(path.rpartition("/")[2], scope["query_string"]) else self.short
        if path.startswith("/tiles/"):
            return self.tiles
        return self.heavy if _HEAVY.match(path) else self.short


def _is_large(coordinates: str, query: bytes) -> bool:
    options = dict(parse_qsl(query.decode("latin-1")))
    lists = coordinates, options.get("sources", ""), options.get("destinations", "")
    counts = [text.count(";") + 1 for text in lists]
    if coordinates.startswith("polyline"):
        counts.append(len(_END_OF_NUMBER.findall(coordinates)) // 2)
    return max(counts) > limits.SHORT_COORDINATES or options.get("alternatives", "0") not in ("0", "false")
