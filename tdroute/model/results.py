"""The answers to routing questions."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from tdroute.model.arguments import Id, Mode
from tdroute.model.errors import NoRoute, quoted


@dataclass(frozen=True, kw_only=True)
class Route:
    """One trip. `links[i]` leads from `nodes[i]` to `nodes[i + 1]`.

    `elapsed` gives the seconds since departure at each node, and `waits` the seconds spent waiting
    before each link. `optimal` says that no faster trip was left unexamined.
    """

    travel_time: float
    depart_at: datetime
    arrive_at: datetime
    nodes: list[str]
    links: list[str]
    optimal: bool
    elapsed: list[float] = field(repr=False)
    waits: list[float] = field(repr=False)
    mode: Mode
    algorithm: str

    @property
    def wait(self) -> float:
        """The seconds of `travel_time` spent waiting."""
        return round(sum(self.waits), 3)


class TreeNode(NamedTuple):
    """`edge` joins `node` to `pred`, the next node towards the root, which is `agg_cost` seconds away."""

    node: str
    pred: str | None
    edge: str | None
    agg_cost: float
    arrive_at: datetime


class Tree(Mapping[str, TreeNode]):
    """The fastest trips from one root, or to it: a `TreeNode` per reachable node id, nearest first."""

    def __init__(self, root: str, nodes: Iterable[TreeNode], optimal: bool) -> None:
        self.root = root
        self.optimal = optimal
        self._nodes = {entry.node: entry for entry in nodes}

    def __getitem__(self, node: Id) -> TreeNode:
        return self._nodes[str(node)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._nodes)

    def __len__(self) -> int:
        return len(self._nodes)

    def __repr__(self) -> str:
        return f"<Tree of {self.root!r}: {len(self):,} nodes>"

    def travel_time(self, node: Id) -> float:
        if node not in self:
            raise NoRoute(f"node {quoted(node)} is not in the tree of {quoted(self.root)}")
        return self[node].agg_cost
