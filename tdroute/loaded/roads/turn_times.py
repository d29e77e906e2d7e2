"""What turning takes, by the shape and the class of the roads at a junction."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tdroute.loaded.roads.attributes import OTHER_RANK, RANKS, Attributes
from tdroute.loaded.roads.shapes import Shapes
from tdroute.model.arguments import DrivingSide
from tdroute.model.arrays import Bools, Ints
from tdroute.solver.graph.turns import Links, Manoeuvres

_U_TURN_SECONDS = 40
_NEAR_TURN_SECONDS, _FAR_TURN_SECONDS = 6, 9  # a right angle, and one across oncoming traffic
_GIVE_WAY_SECONDS = 2
_STRAIGHT_DEGREES, _SQUARE_DEGREES, _HAIRPIN_DEGREES, _U_TURN_DEGREES = 25, 90, 120, 165


def is_u_turn(links: Links, shapes: Shapes, before: Ints, after: Ints) -> Bools:
    """Whether the second link goes back along the first."""
    is_gentle = np.abs(shapes.turn_angles(before, after)) < _U_TURN_DEGREES
    return np.asarray((links.head[after] == links.tail[before]) & ~is_gentle & (before != after))


@dataclass(frozen=True)
class Junctions:
    links: Links
    shapes: Shapes
    attributes: Attributes
    side: DrivingSide

    def __call__(self, before: Ints, after: Ints) -> Manoeuvres:
        """Judge all the turns of the network."""
        node, u_turn = self.links.head[before], is_u_turn(self.links, self.shapes, before, after)
        angle = np.nan_to_num(self.shapes.turn_angles(before, after))
        is_junction = self._roads_at(np.unique(before[u_turn]))[node] > 2

        sharpness = ((np.abs(angle) - _STRAIGHT_DEGREES) / (_SQUARE_DEGREES - _STRAIGHT_DEGREES)).clip(0, 1)
        is_far = angle < 0 if self.side == "right" else angle > 0
        seconds = sharpness * np.where(is_far, _FAR_TURN_SECONDS, _NEAR_TURN_SECONDS)
        seconds += _GIVE_WAY_SECONDS * self._gives_way()[before]
        estimate = seconds.round(1) * (is_junction & ~u_turn & ~self.attributes.is_roundabout[before])

        is_motorway, is_ramp = map(self.attributes.is_of_class, ("motorway", "motorway_link"))
        on_motorway = (is_motorway[before] & (is_motorway | is_ramp)[after]) | (is_ramp[before] & is_motorway[after])
        is_hairpin = on_motorway & (u_turn | (np.abs(angle) > _HAIRPIN_DEGREES))
        penalty = np.where(is_hairpin, np.inf, _U_TURN_SECONDS * u_turn)
        return Manoeuvres(estimate, penalty, u_turn & ~is_junction, u_turn)

    def _roads_at(self, two_way: Ints) -> Ints:
        """By node, how many roads meet. `two_way` has the links that a vehicle could turn round from."""
        driven, count = self.links.driven, max(self.links.tail.max(), self.links.head.max()) + 1
        ends = np.concatenate((self.links.tail[driven], self.links.head[driven]))
        return np.bincount(ends, minlength=count) - np.bincount(self.links.head[two_way], minlength=count)

    def _gives_way(self) -> Bools:
        """By link, whether it ends at a greater road or at a roundabout."""
        classes = self.attributes.road_class
        by_class = classes.distinct().replace_strict(RANKS, default=OTHER_RANK, return_dtype=pl.Int64)
        rank = classes.mapped(by_class, OTHER_RANK)
        rank = np.where(self.attributes.is_roundabout, max(RANKS.values()) + 1, rank)
        greatest = np.zeros(self.links.head.max() + 1, np.int64)
        np.maximum.at(greatest, self.links.head, rank)
        return np.asarray(rank < greatest[self.links.head])
