"""The JSON API's changes. Each needs the token."""

from typing import Annotated

from fastapi import APIRouter, Body

from tdroute.model.answers.trips import TripEta
from tdroute.model.definitions import Incident
from tdroute.service.web import api_rows
from tdroute.web import limits
from tdroute.web.api.bodies import Measurement, NewIncident, NewTrip, Position, Stored
from tdroute.web.problems import documented
from tdroute.web.site import WRITES, NamedNetwork

router = APIRouter(
    prefix="/api/networks/{network}",
    tags=["API"],
    dependencies=WRITES,
    responses=documented(400, 401, 403, 404, 413, 503),
)
_NAMED_PROBLEMS = 10


def _stored(count: int, problems: list[str]) -> Stored:
    return Stored(stored=count, unusable=len(problems), problems=problems[:_NAMED_PROBLEMS])


@router.post("/incidents", status_code=201)
def add_incident(network: NamedNetwork, incident: NewIncident) -> Incident:
    """Close a link, or slow it."""
    return network.add_incident(**incident.model_dump())


@router.delete("/incidents/{incident_id}", status_code=204)
def remove_incident(network: NamedNetwork, incident_id: int) -> None:
    """Delete an incident."""
    network.remove_incident(incident_id)


@router.post("/measurements")
def add_measurements(network: NamedNetwork, rows: Annotated[list[Measurement], Body(max_length=limits.ROWS)]) -> Stored:
    """Add travel times of links or segments, by default as of now. Repeats change nothing."""
    return _stored(*api_rows.insert(network, "measurement", [row.model_dump() for row in rows]))


@router.post("/positions")
def add_positions(network: NamedNetwork, rows: Annotated[list[Position], Body(max_length=limits.ROWS)]) -> Stored:
    """Add GPS positions, by default as of now. The scheduler matches them to the roads."""
    return _stored(*api_rows.insert(network, "position", [row.model_dump() for row in rows]))


@router.put("/trips/{trip_id:path}")
def set_trip(network: NamedNetwork, trip_id: str, trip: NewTrip) -> TripEta:
    """Add a standing trip, or replace it. It is pending until the scheduler has answered it."""
    times = trip.model_dump(include={"depart_at", "arrive_by", "notify_seconds"})
    network.set_trip(trip_id, trip.end("from"), trip.end("to"), **times)
    return network.trip(trip_id)


@router.delete("/trips/{trip_id:path}", status_code=204)
def remove_trip(network: NamedNetwork, trip_id: str) -> None:
    """End a standing trip."""
    network.remove_trip(trip_id)
