"""Bringing the standing trips that name a vehicle up to where it is."""

from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.trips import Question
from tdroute.planning.rounds import progress
from tdroute.repository.database.server import Connection
from tdroute.repository.trees import stops

Served = list[tuple[Question, int, float]]  # each with the number of a stop, and the instant


def follow(
    connection: Connection, traffic: Traffic, questions: list[Question], as_of: float
) -> tuple[list[Question], Served]:
    """Only the owner sees positions, so for any other role the trips stay as they were asked."""
    found = [each for each in questions if each.vehicle_id is None]
    named = [each for each in questions if each.vehicle_id is not None]
    served: Served = []
    if not named:
        return found, served
    vehicles = [str(each.vehicle_id) for each in named]
    since = [progress.looks_back_to(each, as_of) for each in named]
    tracks = stops.tracks(connection, traffic.scope.network_id, vehicles, since, as_of)
    for question, track in zip(named, tracks, strict=True):
        rest, instants = progress.followed(traffic.roads, question, track, as_of)
        found.append(rest)
        served += [(question, seq, instant) for seq, instant in instants.items()]
    return found, served
