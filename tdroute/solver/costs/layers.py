"""The layers of the costs as arrays: the typical week, dated forecasts, the outlook and the live states."""

import math
from typing import NamedTuple

import numpy as np

from tdroute.model.arrays import Bytes, Floats, Floats32, Indices, Ints, Ints32

AGES = (300, 600, 1200, 2400, 3600, 5400)  # of a link's last measurement, at which its weights are learned
FADE_SECONDS, LAST_AGE = 5400, 7200
DAY_SECONDS, LEVEL_SECONDS = 6 * 3600, 36 * 3600  # until the kind of day and a link's level have faded out
MOST_GROWTH = 2.0  # a delay grows with the cost below it, but a quiet hour's must not explode at the peak
BOOKED_SECONDS = 3600  # bookings replace typical delay in full for half of this ahead, and not at all after it
LOAD_SECONDS = 300  # over which the load that steers a booking is taken
TELLING_SHARE = 0.3  # with fewer guided vehicles, their bookings say less about all traffic
LOOK_AHEAD_SECONDS = 4 * 3600

FREE_FLOW, FACTOR, SHAPE, AREA = range(4)
FLAT = -1  # the shape of a column that keeps its free flow. Curves count up from 0, and profiles down from -2.
FIRST_KNOT, LAST_KNOT, FIRST_VALUE, STRIDE, PERIOD = range(5)
PACE, PACED_TIME = range(2)
NO_DATA, GUESSED, KNOWN = range(3)  # a guessed column has only a week that is inferred from other roads


class Typical(NamedTuple):
    """The typical week. Curves with the same knots are stored side by side, so an hour's values lie together."""

    columns: Floats32  # [column; FREE_FLOW, FACTOR on its profile, SHAPE and AREA]
    floor: Floats  # by column, its time in quiet hours, or NaN
    quiet: Floats32  # by column, its time without a queue
    source: Bytes  # by column: NO_DATA, GUESSED or KNOWN
    curves: Ints  # [curve; FIRST_KNOT, LAST_KNOT, FIRST_VALUE, the STRIDE of its values, and PERIOD]
    knots: Ints32  # seconds of the period, with one beyond each end
    values: Floats32


class Period(NamedTuple):
    """What holds at the consecutive boundaries from `first` on."""

    first: int
    slice_seconds: int
    week: Floats32  # [boundary; its second of the typical week, and then each profile's value]
    pace: Floats  # [boundary; PACE and PACED_TIME]
    dated: Ints  # [forecast; its column, first point and last point], by column and then oldest first
    dated_points: Floats  # [point; instant and seconds]


class Outlook(NamedTuple):
    """How the day is going. It moves in fixed steps, and is stored, so that every process and SQL see the same."""

    at: float
    day_factor: float  # the share of the typical delay that the network is showing
    areas: Floats  # by area, the share by which links without measurements are slower than that
    levels_at: float
    levels: Floats  # by column, the share by which a link has been slower over the last day; or empty
    lean: float = 0.0  # how far a measured link's forecast leans towards its current traffic

    @property
    def is_ordinary(self) -> bool:
        return self.day_factor == 1 and not np.count_nonzero(self.areas) and not len(self.levels)


# The fields of a live state. AVERAGE is the rolling average of measured minus expected, and LEAD the last measurement's
# distance from it. A link with no learned weights has a WEIGHT_ROW of -1 and a LEAD_WEIGHT. CURRENT is the rolling
# average of the measurements themselves. The link has the rows of `Live.booked` from FIRST_BOOKED up to END_BOOKED.
STATE_FIELDS = 11
PREVIOUS, OBSERVED_AT, AVERAGE, LEAD, EXPECTED, WEIGHT_ROW, DOUBT, LEAD_WEIGHT, CURRENT = range(9)
FIRST_BOOKED, END_BOOKED = range(9, STATE_FIELDS)
TOTAL, WEIGHT = AVERAGE, LEAD  # of the paper's rolling average, in frozen costs
# The fields of a minute in which a link has bookings: its instant, for how many milliseconds they take up the link's
# capacity, and when the queue would clear if no more came.
MINUTE, BUSY_MS, CLEARS_AT = range(3)


class Live(NamedTuple):
    """The states of the measured and the booked columns. They are only added, so those from `end` on are newer."""

    latest: Ints32  # by column, its newest state, or 0; empty if no column has one
    states: Floats  # [state, field]
    end: int
    weights: Floats32
    start: float  # of the lookback; before it, costs are the layers below
    frozen_at: float  # NaN, or the instant whose costs a quasi-dynamic driver holds for good
    booked: Floats  # [minute of some state, field]
    guided_share: float
    steering: float  # how much a link's booked load adds to its cost; 0 but in the search for a booking


class Layers(NamedTuple):
    typical: Typical
    period: Period
    outlook: Outlook
    live: Live
    turn_seconds: Floats  # by arc, what its turn takes while the link before it is unmeasured; or empty
    turn_column: Indices  # by arc, that link's
    is_plain: bool  # a column with no live state costs its typical week


ORDINARY = Outlook(0.0, 1.0, np.empty(0), 0.0, np.empty(0))
NOT_LIVE = Live(
    latest=np.empty(0, np.int32),
    states=np.empty((0, STATE_FIELDS)),
    end=0,
    weights=np.empty((0, 0), np.float32),
    start=0.0,
    frozen_at=math.nan,
    booked=np.empty((0, 3)),
    guided_share=0.0,
    steering=0.0,
)
NO_DATED = np.empty((0, 3), np.int64), np.empty((0, 2))
NO_TURNS = np.empty(0), np.empty(0, np.uint32)


def stacked(
    typical: Typical,
    period: Period,
    outlook: Outlook = ORDINARY,
    live: Live = NOT_LIVE,
    turns: tuple[Floats, Indices] = NO_TURNS,
) -> Layers:
    is_plain = outlook.is_ordinary and not len(period.dated) and math.isnan(live.frozen_at) and not live.guided_share
    return Layers(typical, period, outlook, live, *turns, is_plain)


NO_LAYERS = stacked(
    Typical(
        columns=np.empty((0, 4), np.float32),
        floor=np.empty(0),
        quiet=np.empty(0, np.float32),
        source=np.empty(0, np.uint8),
        curves=np.empty((0, 5), np.int64),
        knots=np.empty(0, np.int32),
        values=np.empty(0, np.float32),
    ),
    Period(0, 1, np.empty((0, 1), np.float32), np.empty((0, 2)), *NO_DATED),
)
