"""A queue for each kind of request, so that one kind cannot starve another."""

import asyncio
import re
import time
from urllib.parse import parse_qsl

from starlette.types import Scope

from tdroute.model.cancellation import Cancelled
from tdroute.web import limits
from tdroute.web.admission.tallies import Tallies
from tdroute.web.problems import Refusal

_HEAVY = re.compile(r"/isochrone/|/trip/|/api/networks/[^/]+/(departures|comparison|tree)$")
_BY_SIZE = ("/route/", "/table/", "/match/")
_END_OF_NUMBER = re.compile(r"[?-^]")  # in a polyline
_POLL_SECONDS = 0.005  # for a place that another worker holds


class Queue:
    """First come, first served. Its places and its length count for all workers together, unless `is_per_worker`."""

    def __init__(self, name: str, places: int, tallies: Tallies, number: int, is_per_worker: bool = False) -> None:
        self._name, self._places, self._tallies, self._own = name, places, tallies, tallies.own
        self._is_shared = tallies.workers > 1 and not is_per_worker
        self._working, self._lengths = tallies.working[:, number], tallies.waiting[:, number]
        self._waiting_since = tallies.waiting_since[:, number]
        self._waiting: dict[asyncio.Future[None], float] = {}  # in order, with when each came
        self._moved_at = time.monotonic()
        self._is_polling = False

    @property
    def is_stuck(self) -> bool:
        is_full = self._working.item(self._own) == self._places
        return is_full and time.monotonic() - self._moved_at >= limits.STALL_SECONDS

    async def enter(self, abandoned: asyncio.Future[None] | None, seconds: float) -> None:
        """Wait for a place, which `leave` gives back."""
        now = time.monotonic()
        if not self._waiting and self._take_place(now):
            return
        turn = asyncio.get_running_loop().create_future()
        with self._tallies.locked():
            if sum(self._lengths.tolist()) >= limits.WAITING_REQUESTS:
                raise Refusal("TooBusy", f"too many {self._name} are waiting; try again", 503)
            self._waiting[turn] = now
            self._publish()
        self._poll_soon()
        try:
            await asyncio.wait([turn, abandoned or turn], timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._waiting.pop(turn, None)
            self._publish()
        if not turn.done():
            raise Cancelled

    def leave(self) -> None:
        self._working[self._own] -= 1
        self._moved_at = time.monotonic()
        self._let_in()

    def _let_in(self) -> None:
        while self._waiting:
            turn, came_at = next(iter(self._waiting.items()))
            if not self._take_place(came_at):
                return
            del self._waiting[turn]
            self._publish()
            turn.set_result(None)

    def _take_place(self, came_at: float) -> bool:
        if not self._is_shared:
            return self._take_if(self._working.item(self._own) < self._places)
        with self._tallies.locked():
            is_first = not any(0 < since < came_at for since in self._waiting_since.tolist())
            return self._take_if(is_first and sum(self._working.tolist()) < self._places)

    def _take_if(self, is_free: bool) -> bool:
        if is_free:
            self._working[self._own] += 1
            self._moved_at = time.monotonic()
        return is_free

    def _publish(self) -> None:
        self._lengths[self._own] = len(self._waiting)
        self._waiting_since[self._own] = next(iter(self._waiting.values()), 0)

    def _poll_soon(self) -> None:
        if self._is_shared and self._waiting and not self._is_polling:
            self._is_polling = True
            asyncio.get_running_loop().call_later(_POLL_SECONDS, self._poll)

    def _poll(self) -> None:
        self._is_polling = False
        self._let_in()
        self._poll_soon()


class Queues:
    def __init__(self, tallies: Tallies) -> None:
        # Short questions hold the GIL for most of their time, so only more workers answer more of them.
        self.short = Queue("short questions", limits.WORKING_REQUESTS, tallies, 0, is_per_worker=True)
        self.heavy = Queue("heavy questions", limits.WORKING_HEAVY, tallies, 1)
        self.tiles = Queue("tiles", limits.WORKING_TILES, tallies, 2)
        self.writes = Queue("writes", limits.WORKING_WRITES, tallies, 3)

    def for_question(self, scope: Scope) -> Queue:
        path = scope["path"]
        if path.startswith(_BY_SIZE):
            query = scope["query_string"]
            is_period = path.startswith("/table/") and ("until" in scope["base_options"] or b"until=" in query)
            return self.heavy if is_period or _is_large(path.rpartition("/")[2], query) else self.short
        if path.startswith("/tiles/"):
            return self.tiles
        return self.heavy if _HEAVY.match(path) else self.short


def _is_large(coordinates: str, query: bytes) -> bool:
    options = dict(parse_qsl(query.decode("latin-1"))) if query else {}
    lists = coordinates, options.get("sources", ""), options.get("destinations", "")
    counts = [text.count(";") + 1 for text in lists]
    if coordinates.startswith("polyline"):
        counts.append(len(_END_OF_NUMBER.findall(coordinates)) // 2)
    return max(counts) > limits.SHORT_COORDINATES or options.get("alternatives", "0") not in ("0", "false")
