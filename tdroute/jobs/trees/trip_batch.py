"""Answering a network's standing trips, and publishing the answers together."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from tdroute.forecast.models import Model
from tdroute.jobs.trees import followed_trips
from tdroute.jobs.trees.booked_trips import BookedTrips
from tdroute.jobs.trees.shards import Executor, Interrupted
from tdroute.jobs.trees.trip_profiles import by_profile
from tdroute.loaded.cache import NetworkCache
from tdroute.loaded.conditions import Still
from tdroute.loaded.costs.bounds import Bounds
from tdroute.loaded.costs.traffic import Traffic
from tdroute.loaded.costs.windows import Horizon, Loaded
from tdroute.loaded.incidents.avoiding import as_seen_by
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.trips import Answer, Question
from tdroute.model.errors import DatabaseError, LimitExceeded, TdrouteError
from tdroute.model.profiles import Profile
from tdroute.planning.routes import standing_trips
from tdroute.planning.routes.standing_trips import Beyond, Placed
from tdroute.repository.database.server import Server
from tdroute.repository.trees import stops, trips
from tdroute.solver.costs.building import tabulated
from tdroute.solver.costs.cost_function import Costs, is_loaded

_LEGS_PER_SHARD = 250
_GROUP_SECONDS = 4 * 3600  # trips that lie this close in time share a window of costs


@dataclass(frozen=True)
class _Plan:
    digest: str
    roads: Roads


@dataclass(frozen=True)
class _Costs:
    zone: ZoneInfo
    model: Model | None
    loaded: Loaded

    def __reduce__(self) -> tuple[Any, ...]:
        """A Dask worker gets these hours as a table, and not the layers of the whole week."""
        return _for_worker, (self.zone, self.model, tabulated(self.loaded.costs))


def _for_worker(zone: ZoneInfo, model: Model | None, costs: Costs) -> _Costs:
    return _Costs(zone, model, Loaded(costs))


def _legs_in(shard: Sequence[Placed]) -> int:
    return sum(len(trip.sites) - 1 for trip in shard)


def _in_shards(group: list[Placed]) -> list[list[Placed]]:
    shards = defaultdict(list)
    legs = 0
    for trip in group:
        shards[legs // _LEGS_PER_SHARD].append(trip)
        legs += _legs_in([trip])
    return list(shards.values())


def _answer_shard(_: Server, plan: _Plan, shared: _Costs, shard: Sequence[Placed]) -> list[Answer | Beyond]:
    loaded = shared.loaded
    hierarchy = plan.roads.hierarchy if _legs_in(shard) >= _LEGS_PER_SHARD else None
    if hierarchy and not len(loaded.costs.layers.typical.columns):  # a Dask worker got no bounds
        loaded = loaded._replace(bounds=Bounds(hierarchy.metric(loaded.costs.table.min(axis=0))))
    still = Still(plan.roads, shared.zone, shared.model, loaded)
    return [standing_trips.answer(still, trip) for trip in shard]


@dataclass
class TripBatch:
    cache: NetworkCache
    executor: Executor
    stop: threading.Event
    number: int
    as_of: float
    of_trees: tuple[Traffic, Loaded] | None = None  # the costs that the same cycle's trees were grown on

    def run(self, only_pending: bool) -> int:
        """Returns how many answers were published."""
        server, name = self.cache.server, self.cache.name
        with server.connect() as connection:
            questions = trips.questions(connection, name, only_pending)
        if any(each.vehicle_id is not None for each in questions):
            questions = self.cache.use(None, partial(self._followed, questions))
        booked = [each for each in questions if each.is_booked]
        others = [each for each in questions if not each.is_booked]
        groups, answers = by_profile(self.cache, others)
        for profile, group in groups.items():
            answers += self.cache.use(None, partial(self._answer_profile, profile, group))
        with server.brief_transaction() as connection:
            count = len(trips.publish(connection, name, self.number, self.as_of, answers))
        if booked:
            count += BookedTrips(self.cache, self.number, self.as_of).answer(booked, self.stop)
        if not only_pending:
            with server.connect() as connection:
                trips.vacuum(connection)
        return count

    def _followed(self, questions: list[Question], traffic: Traffic) -> list[Question]:
        with self.cache.server.connect() as connection:
            questions, served = followed_trips.follow(connection, traffic, questions, self.as_of)
            for question, seq, instant in served:
                stops.mark_served(connection, self.cache.name, question.trip_id, question.revision, seq, instant)
        return questions

    def _answer_profile(self, profile: Profile, questions: list[Question], traffic: Traffic) -> list[Answer]:
        traffic = as_seen_by(traffic, profile)
        answers, waiting = list[Answer](), list[Placed]()
        for question in questions:
            try:
                waiting.append(standing_trips.place(traffic, question, self.as_of))
            except DatabaseError:
                raise
            except TdrouteError as error:
                answers.append(Answer(question.trip_id, question.revision, str(error)))
        if self.of_trees and self.of_trees[0] is traffic:
            rounds = [trip for trip in waiting if trip.stays]
            others = [trip for trip in waiting if not trip.stays]
            unanswered = self._attempt(traffic, self.of_trees[1], others, answers)
            waiting = rounds + [beyond.trip for beyond in unanswered]
        groups = defaultdict(list)
        for trip in waiting:
            groups[round((trip.time - self.as_of) / _GROUP_SECONDS)].append(trip)
        for number in sorted(groups, key=abs, reverse=True):  # the present last, so that it stays loaded
            self._answer_group(traffic, groups[number], answers)
        return answers

    def _answer_group(self, traffic: Traffic, group: list[Placed], answers: list[Answer]) -> None:
        first, last = min(trip.time for trip in group), max(trip.likely_end for trip in group)
        try:
            horizon = Horizon(traffic.view("anticipatory", first, self.as_of), first, span=last - first)
            while unanswered := self._attempt(traffic, horizon.loaded, group, answers):
                group = [trip for trip, _ in unanswered]
                for _, time in unanswered:
                    if not horizon.covers(time):
                        horizon.widen(time)
        except LimitExceeded as error:
            answers += [Answer(trip.question.trip_id, trip.question.revision, str(error)) for trip in group]

    def _attempt(self, traffic: Traffic, loaded: Loaded, group: list[Placed], answers: list[Answer]) -> list[Beyond]:
        """Add to `answers` what these costs reach far enough for, and return the rest."""
        is_covered = {time: is_loaded(loaded.costs, time) for time in {trip.time for trip in group}}
        unanswered = [Beyond(trip, trip.time) for trip in group if not is_covered[trip.time]]
        group = [trip for trip in group if is_covered[trip.time]]
        shards = _in_shards(group)
        plan = _Plan(traffic.roads.token, traffic.roads)
        shared = _Costs(traffic.zone, traffic.model, loaded)
        with closing(self.executor.run(_answer_shard, plan, shared, shards)) as outcomes:
            for outcome in outcomes:
                if self.stop.is_set():
                    raise Interrupted
                answers += [each for each in outcome if isinstance(each, Answer)]
                unanswered += [each for each in outcome if isinstance(each, Beyond)]
        return unanswered
