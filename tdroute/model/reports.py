"""What operations report back."""

from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True, kw_only=True)
class ImportReport:
    """`connected_nodes` is the size of the largest part in which every node can reach every other."""

    format: str
    nodes: int
    zones: int
    links: int
    turn_rules: int
    cost_points: int
    connected_nodes: int
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class RunReport:
    """One tree set's part in a cycle. `phases` gives the seconds that each step took."""

    network: str
    tree_set: str
    as_of: datetime
    published: bool = False
    roots: int = 0
    optimal: bool = False
    error: str | None = None
    phases: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Status:
    """A row of the view `tdroute.status`."""

    network: str
    tree_set: str
    run_id: int | None
    as_of: datetime | None
    published_at: datetime | None
    age_seconds: float | None
    duration_seconds: float | None
    roots: int | None
    optimal: bool | None
    error: str | None
    stale: bool
    last_measured_at: datetime | None
    feed_silent: bool | None
