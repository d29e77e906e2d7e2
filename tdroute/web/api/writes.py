"""The JSON API's changes to measurements, trips and bookings. Each needs the token."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Depends
from fastapi.security import HTTPBearer
from pydantic import SkipValidation, ValidationError

from tdroute.model.answers.trips import TripEta
from tdroute.model.errors import quoted
from tdroute.service.network.network import Network
from tdroute.service.web import api_rows
from tdroute.web import limits
from tdroute.web.api.bodies import BookedRoute, Measurement, NewBooking, NewTrip, Position, Stored
from tdroute.web.problems import Refusal, documented
from tdroute.web.site import NamedNetwork


def new_router() -> APIRouter:
    return APIRouter(
        prefix="/api/networks/{network}",
        tags=["API"],
        dependencies=[Depends(HTTPBearer(auto_error=False))],  # for the description; the gate checks the token
        responses=documented(400, 401, 403, 404, 413, 503),
    )


router = new_router()
_NAMED_PROBLEMS = 10
_ROWS = Body(max_length=limits.ROWS, description="A row that does not fit is counted as unusable.")


def _store(network: Network, view: Literal["measurement", "position"], rows: list[Any]) -> Stored:
    """A bad value costs only its row. An unknown field is a mistake in the program, and refuses them all."""
    model = Measurement if view == "measurement" else Position
    readable = {}
    problems = []
    for number, row in enumerate(rows, 1):
        try:
            readable[number] = model.model_validate(row).model_dump()
        except ValidationError as error:
            faults = error.errors()
            if unknown := [fault["loc"][0] for fault in faults if fault["type"] == "extra_forbidden"]:
                cure = f"the fields are {', '.join(model.model_fields)}"
                raise Refusal("InvalidQuery", f"row {number}: unknown field {quoted(unknown[0])}; {cure}") from None
            first = faults[0]
            if first["loc"]:
                cause = f"{first['loc'][0]}: {first['msg']}"
            else:
                cause = first.get("ctx", {}).get("error", "not a JSON object of fields")
            problems.append(f"unusable {view} in row {number}: {cause}")
    count, others = api_rows.insert(network, view, readable)
    problems += others
    return Stored(stored=count, unusable=len(problems), problems=problems[:_NAMED_PROBLEMS])


@router.post("/measurements")
def add_measurements(network: NamedNetwork, rows: Annotated[list[SkipValidation[Measurement] | Any], _ROWS]) -> Stored:
    """Add travel times or speeds of links or segments, by default as of now. Repeats change nothing."""
    return _store(network, "measurement", rows)


@router.post("/positions")
def add_positions(network: NamedNetwork, rows: Annotated[list[SkipValidation[Position] | Any], _ROWS]) -> Stored:
    """Add GPS positions, by default as of now. The scheduler matches them to the roads."""
    return _store(network, "position", rows)


@router.put("/trips/{trip_id:path}")
def set_trip(network: NamedNetwork, trip_id: str, trip: NewTrip) -> TripEta:
    """Add a standing trip, or replace it. It is pending until the scheduler has answered it."""
    options = trip.model_dump(include={"depart_at", "arrive_by", "notify_seconds", "booked", "profile", "vehicle_id"})
    network.set_trip(trip_id, trip.start(), trip.end("to"), via=[stop.as_stop() for stop in trip.stops], **options)
    return network.trip(trip_id)


@router.delete("/trips/{trip_id:path}", status_code=204)
def remove_trip(network: NamedNetwork, trip_id: str) -> None:
    """End a standing trip."""
    network.remove_trip(trip_id)


@router.put("/bookings/{trip_id:path}")
def book(network: NamedNetwork, trip_id: str, trip: NewBooking) -> BookedRoute:
    """Plan a route and book it, or replace the booking with that id."""
    route = network.book(
        trip_id, trip.end("from"), trip.end("to"), depart_at=trip.depart_at, as_of=trip.as_of, profile=trip.profile
    )
    return BookedRoute.model_validate(route, from_attributes=True)


@router.delete("/bookings/{trip_id:path}", status_code=204)
def cancel_booking(network: NamedNetwork, trip_id: str) -> None:
    """Take back what is left of a booked route."""
    network.cancel_booking(trip_id)
