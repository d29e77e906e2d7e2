"""The JSON that the API takes and gives, where the model has no class for it."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from tdroute.model.errors import InvalidInput
from tdroute.model.places import Place, Point, Stop
from tdroute.web.site import as_time


def _storable(text: str) -> str:
    if "\0" in text:
        raise ValueError("text cannot hold a NUL character")
    return text


Text = Annotated[str, Field(max_length=2000), AfterValidator(_storable)]
Id = Annotated[
    Annotated[str, Field(min_length=1, max_length=250), AfterValidator(_storable)] | int, AfterValidator(str)
]
Time = Annotated[
    str,
    Field(max_length=60, description="As in 2026-03-04T07:55 on the network's clock, or with an offset."),
    AfterValidator(as_time),
]
Reading = Annotated[float, Field(allow_inf_nan=True)]  # an impossible one is left out, and its position kept


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, strict=True)


class IncidentFields(Body):
    """`place` is as in Python: an id, a street's name, @lon,lat, or a shape as WKT or GeoJSON."""

    place: Annotated[str, Field(max_length=1_000_000), AfterValidator(_storable)] | int | dict[str, Any] | None = None
    starts_at: Time | None = None
    ends_at: Time | None = None
    travel_time: float | None = None
    note: Text | None = None
    repeat: Text | None = None
    direction: Text | None = None
    name: Text | None = None
    between: Annotated[list[Id], Field(min_length=2, max_length=2)] | None = None
    crossing: bool = True
    lanes_closed: int | None = None
    speed_kmh: float | None = None


class NewIncident(IncidentFields):
    """It needs a `link` or a `place`. By default that is closed from now on, with no end."""

    link: Id | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.link is None) == (self.place is None):
            raise ValueError("give either link or place")
        return self

    @property
    def arguments(self) -> dict[str, Any]:
        return self.model_dump(exclude={"link"}) | {"place": self.place if self.link is None else self.link}


class Ending(Body):
    at: Time | None = None


class Measurement(Body):
    """It needs a `link_id` or a `segment_id`, and a `travel_time` or a speed."""

    link_id: Id | None = None
    segment_id: Id | None = None
    observed_at: Time | None = None
    # Scaling it from a part to its link must not overflow.
    travel_time: Annotated[float, Field(gt=-1e300, lt=1e300)] | None = None
    speed_kmh: Annotated[float, Field(gt=0.001, le=250)] | None = None
    speed_mph: Annotated[float, Field(gt=0.001, le=155)] | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.link_id is None) == (self.segment_id is None):
            raise ValueError("link_id: give it, or else a segment_id")
        if (self.travel_time, self.speed_kmh, self.speed_mph) == (None, None, None):
            raise ValueError("travel_time: give it, or a speed_kmh or a speed_mph")
        return self


class Position(Body):
    vehicle_id: Id
    observed_at: Time | None = None
    lon: float
    lat: float
    heading: Reading | None = None
    speed_kmh: Reading | None = None
    trip_id: Id | None = None
    valid: bool | None = None
    accuracy_m: Reading | None = None
    ignition: bool | None = None
    at_stop: bool | None = None


class Ends(Body):
    """Each end is a longitude and a latitude, or a node."""

    from_lon: float | None = None
    from_lat: float | None = None
    from_heading: float | None = None
    from_node: Id | None = None
    to_lon: float | None = None
    to_lat: float | None = None
    to_heading: float | None = None
    to_node: Id | None = None

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        self.start()
        self.end("to")
        return self

    def start(self) -> Place | None:
        return self.end("from")

    def end(self, side: str) -> Place:
        lon, lat, heading, node = (getattr(self, f"{side}_{name}") for name in ("lon", "lat", "heading", "node"))
        if node is None and lon is not None and lat is not None:
            return Point(lon, lat, heading)
        if node is not None and lon is None and lat is None:
            return str(node)
        raise ValueError(f"give {side}_lon and {side}_lat, or {side}_node")


class NewStop(Body):
    """The columns of `tdroute.trip_stop`. It is at a longitude and a latitude, or at a node."""

    lon: float | None = None
    lat: float | None = None
    heading: float | None = None
    curb: bool = False
    node: Id | None = None
    seconds: float = 0
    opens_at: Time | None = None
    closes_at: Time | None = None
    stop_id: Id | None = None

    def as_stop(self) -> Stop:
        if self.node is None and self.lon is not None and self.lat is not None:
            place: Place = Point(self.lon, self.lat, self.heading, curb=self.curb)
        elif self.node is not None and (self.lon, self.lat) == (None, None):
            place = self.node
        else:
            raise InvalidInput("give a stop its lon and lat, or its node")
        return Stop(place, self.seconds, self.opens_at, self.closes_at, self.stop_id)


class NewTrip(Ends):
    """The columns of `tdroute.trip`. Each end is a longitude and a latitude, or a node. A vehicle can be its start."""

    depart_at: Time | None = None
    arrive_by: Time | None = None
    notify_seconds: float | None = 60
    booked: bool = False
    profile: str | None = None
    vehicle_id: Id | None = None
    stops: Annotated[list[NewStop], Field(max_length=1000)] = []

    def start(self) -> Place | None:
        is_open = self.vehicle_id is not None and (self.from_lon, self.from_lat, self.from_node) == (None, None, None)
        return None if is_open else self.end("from")


class NewBooking(Ends):
    """Each end is a longitude and a latitude, or a node. By default the trip leaves now."""

    depart_at: Time | None = None
    as_of: Time | None = None
    profile: str | None = None


class Stored(BaseModel):
    """The rows that are neither `stored` nor `unusable` were there already. `problems` has the first few causes."""

    stored: int
    unusable: int
    problems: list[str]


class NetworkEntry(BaseModel):
    network: str
    is_default: bool


class TreeEntry(BaseModel):
    node: str
    pred: str | None
    edge: str | None
    agg_cost: float
    arrive_at: datetime


class PathEntry(BaseModel):
    seq: int
    node: str
    edge: str | None
    cost: float
    agg_cost: float
    arrive_at: datetime


class Guidance(BaseModel):
    link: str | None


class Departure(BaseModel):
    depart_at: datetime
    arrive_at: datetime
    travel_time: float
    expected_time: float | None
    length_m: float | None


class BookedRoute(Departure):
    """`gap` is the seconds that it gives up against the fastest route."""

    gap: float | None
    nodes: list[str]
    links: list[str]
    elapsed: list[float]
    geometry: list[tuple[float, float]] | None


class Health(BaseModel):
    status: str
