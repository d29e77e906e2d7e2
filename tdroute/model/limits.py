"""Sizes past which tdroute refuses work instead of running out of memory."""

from tdroute.model.errors import LimitExceeded

ID_BYTES = 250  # a root's id shares an 8 kB page with its tree chunk
LINE_CHARACTERS = 4_000_000
FILE_BYTES = 64 * 2**30
COMPRESSION_RATIO = 300  # tables compress 5 to 50 times; gzip's own ceiling is about 1,000
NODES = 20_000_000
OSM_NODES = 50_000_000
LINKS = 50_000_000
COST_ROWS = 200_000_000
TURN_ARCS = 50_000_000
TREE_ENTRIES = 4_000_000_000  # roots x nodes: 20 GB a run
MATRIX_CELLS = 25_000_000
WINDOW_CELLS = 500_000_000  # slices x links: 2 GB
TRIP_SECONDS = 45 * 86_400  # stored trees count milliseconds in 32 bits
LINK_SECONDS = 1e9
PATHS = 1_000
ORDERED_STOPS = 100
ALTERNATIVES = 20
ISOCHRONES = 50
PATIENCE_SECONDS = 86_400  # the longest wait for a closure by the clock to end
BACKTEST_TRIPS = 1_000_000
DEPARTURES = 10_000
HORIZON_SECONDS = 86_400
SEARCH_STATES = 10_000_000
CANDIDATES = 1_000_000
ASSUMPTION_PATHS = 5_000
POLICY_STATES = 50_000_000


def enforce(amount: float, limit: float, what: str, cure: str) -> None:
    if amount > limit:
        raise LimitExceeded(f"{what}: {amount:,.0f} is over the limit of {limit:,.0f}; {cure}")
