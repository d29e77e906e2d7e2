"""Standing trips: what is asked, and what is answered."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from tdroute.model.stays import Stay

End = str | tuple[float, float, float | None]  # a node, or a longitude, a latitude and a heading


class AskedStop(NamedTuple):
    seq: int
    place: End
    curb: bool
    stay: Stay
    arrived_at: float | None = None  # if the vehicle is there now


class Question(NamedTuple):
    trip_id: str
    revision: int
    origin: End | None  # None until its vehicle has a position
    destination: End
    depart_at: float | None
    arrive_by: float | None
    last_travel_time: float
    is_booked: bool
    last_path: str | None  # of a booked trip
    profile: str | None  # as it is stored
    vehicle_id: str | None = None
    stops: tuple[AskedStop, ...] = ()  # those that are not served
    last_served_at: float | None = None
    is_under_way: bool = False  # it leaves at once


class Answer(NamedTuple):
    trip_id: str
    revision: int
    error: str | None = None
    late: bool | None = None
    depart_at: float | None = None
    travel_time: float | None = None
    expected_time: float | None = None
    length_m: float | None = None
    path: str | None = None  # as it is stored
    gap: float | None = None
    visits: str | None = None  # as they are stored


@dataclass(frozen=True, kw_only=True)
class StopEta:
    """A row of the view `tdroute.stop_eta`. A stop that has been served has no times but `served_at`."""

    seq: int
    stop_id: str | None
    arrive_at: datetime | None
    depart_at: datetime | None
    late_seconds: float | None
    served_at: datetime | None


@dataclass(frozen=True, kw_only=True)
class TripEta:
    """A row of the view `tdroute.trip_eta`: the latest answer to a standing trip.

    The times are None before the first answer, and while the trip has an `error`. `pending` says that the trip is new
    or has changed since. `late` says that its deadline cannot be met; the answer is then for leaving at `as_of`.
    `gap` is by how many seconds another route could be faster, which is what a booked trip gives up.
    Only `Network.trip` fills in `links` and `stops`.
    """

    network: str
    trip_id: str
    travel_time: float | None
    expected_time: float | None
    length_m: float | None
    depart_at: datetime | None
    arrive_at: datetime | None
    as_of: datetime | None
    error: str | None
    late: bool | None
    pending: bool
    links: list[str] | None = field(default=None, repr=False)
    gap: float | None = field(default=None, repr=False)
    stops: list[StopEta] | None = field(default=None, repr=False)
