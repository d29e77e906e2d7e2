"""Standing trips: what is asked, and what is answered."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

End = str | tuple[float, float, float | None]  # a node, or a longitude, a latitude and a heading


class Question(NamedTuple):
    trip_id: str
    revision: int
    origin: End
    destination: End
    depart_at: float | None
    arrive_by: float | None
    last_travel_time: float
    is_booked: bool
    last_path: str | None  # of a booked trip
    profile: str | None  # as it is stored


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


@dataclass(frozen=True, kw_only=True)
class TripEta:
    """A row of the view `tdroute.trip_eta`: the latest answer to a standing trip.

    The times are None before the first answer, and while the trip has an `error`. `pending` says that the trip is new
    or has changed since. `late` says that its deadline cannot be met; the answer is then for leaving at `as_of`.
    `gap` is by how many seconds another route could be faster, which is what a booked trip gives up.
    Only `Network.trip` fills in `links`.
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
