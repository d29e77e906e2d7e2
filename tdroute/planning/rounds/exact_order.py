"""Branch and bound over the orders of a few stops, with a real search for each leg.

Place 0 is the start, the last place is the end, and those between are the stops.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Floats, Floats32
from tdroute.model.stays import Stay
from tdroute.planning.routes.sites import Site
from tdroute.planning.routes.via_places import Legs, Standing

_SAME_SECONDS = 0.002
Score = tuple[float, float]  # the lateness, and the end


class _Partial(NamedTuple):
    order: tuple[int, ...]  # of places, from the start on
    left: int  # a bit for each stop that is still to come
    states: list[Standing]
    time: float  # the earliest of them
    late: float


class Search:
    def __init__(
        self, legs: Legs, sites: Sequence[Site | None], stays: Sequence[Stay], depart: float, samples: Floats32
    ) -> None:
        """`samples` is [from, to, instant], with the seconds of each leg."""
        self._legs, self._sites, self._end = legs, sites, len(sites) - 1
        self._depart = depart
        self._stays = [Stay(), *stays, Stay(is_door_to_door=stays[0].is_door_to_door)]
        least = _least_seconds(samples)
        self._least = least.tolist()
        self._rest = _rest_seconds(least, np.array([stay.seconds for stay in stays]))
        self._kept: dict[tuple[int, int], list[_Partial]] = defaultdict(list)

    def best(self, order: list[int], last_stop: int | None) -> list[int]:
        """Of the stops, counted from 0. `order` stays unless another is better."""
        origin = self._sites[0]
        states = self._legs.start(origin, self._depart) if origin else []
        start = _Partial((0,), (1 << len(order)) - 1, states, self._depart, 0.0)
        given: _Partial | None = start
        for place in (*(stop + 1 for stop in order), self._end):
            given = given and self._extended(given, place)
        score = (given.late, given.time) if given else (math.inf, math.inf)
        ties = count()
        queue = [(bound, next(ties), start, place) for place, bound in self._choices(start)]
        heapq.heapify(queue)
        while queue:
            bound, _, before, place = heapq.heappop(queue)
            is_too_soon = place - 1 == last_stop and before.left.bit_count() > 1
            if is_too_soon or not _is_better(bound, score) or not (partial := self._extended(before, place)):
                continue
            if place != self._end and not self._is_dominated(partial):
                for following, bound in self._choices(partial):
                    heapq.heappush(queue, (bound, next(ties), partial, following))
            elif place == self._end and _is_better((partial.late, partial.time), score):
                score, order = (partial.late, partial.time), [stop - 1 for stop in partial.order[1:-1]]
        return order

    def _choices(self, partial: _Partial) -> list[tuple[int, Score]]:
        """The places that may come next, each with what no round by way of it can beat."""
        last, stays, least, choices = partial.order[-1], self._stays, self._least, []
        stops = [place for place in range(1, self._end) if partial.left >> (place - 1) & 1]
        for place in stops:
            arrival = partial.time + least[last][place]
            late, time = partial.late + stays[place].lateness(arrival), stays[place].left_at(arrival)
            end = time + self._rest.item(partial.left ^ (1 << (place - 1)), place)
            for other in set(stops) - {place}:
                arrival = time + least[place][other]
                late += stays[other].lateness(arrival)
                end = max(end, stays[other].left_at(arrival) + least[other][self._end])
            choices.append((place, (late, end)))
        return choices or [(self._end, (partial.late, partial.time + least[last][self._end]))]

    def _extended(self, partial: _Partial, place: int) -> _Partial | None:
        order, stay = (*partial.order, place), self._stays[place]
        left = partial.left & ~(1 << (place - 1))
        if (site := self._sites[place]) is None:
            return partial._replace(order=order)
        before = self._sites[partial.order[-1]]
        states = partial.states if before else self._legs.start(site, self._depart)
        is_end = not left and self._sites[-1] in (None, site)
        if not (states := self._legs.onward(states, before or site, site, stay, is_end)):
            return None
        late = partial.late + stay.lateness(min(state.arrivals[-1] for state in states))
        return _Partial(order, left, states, min(state.time for state in states), late)

    def _is_dominated(self, partial: _Partial) -> bool:
        """Whether another order of the same stops can leave the last one in each way as soon, and is no later."""
        kept = self._kept[partial.left, partial.order[-1]]
        for other in kept:
            if other.late <= partial.late and all(_is_matched(state, other.states) for state in partial.states):
                return True
        kept.append(partial)
        return False


def _is_matched(state: Standing, others: list[Standing]) -> bool:
    return any(other.way[:7] == state.way[:7] and other.time <= state.time for other in others)


def _is_better(one: Score, other: Score) -> bool:
    (late, end), (other_late, other_end) = one, other
    if late < other_late - _SAME_SECONDS:
        return True
    return late < other_late + _SAME_SECONDS and end < other_end - _SAME_SECONDS


def _least_seconds(samples: Floats32) -> Floats:
    """[from, to]. Between two instants, a leg is taken to dip below the quicker by no more than the two differ."""
    before, after = samples[:, :, :-1].astype(np.float64), samples[:, :, 1:]
    quicker = np.minimum(before, after)
    least: Floats = np.maximum(quicker - np.abs(before - after), 0.8 * quicker).min(axis=2)
    for place in range(1, len(least) - 1):  # so that no stop between two others makes their leg quicker
        least = np.minimum(least, least[:, place, None] + least[place])
    return least


def _rest_seconds(least: Floats, stays: Floats) -> Floats:
    """[the stops still to come, place]: the least time from leaving the place to the end, by Held and Karp's method."""
    rest, stops = np.empty((1 << len(stays), len(least))), np.arange(len(stays))
    rest[0] = least[:, -1]
    for left in range(1, len(rest)):
        own = stops[(left >> stops) & 1 == 1]
        rest[left] = (least[:, own + 1] + stays[own] + rest[left ^ (1 << own), own + 1]).min(axis=1)
    return rest
