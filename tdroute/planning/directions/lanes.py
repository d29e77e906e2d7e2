"""Which of the lanes that `turn:lanes` describes lead the route's way."""

from tdroute.model.answers.directions import Lane
from tdroute.planning.directions.junctions import Junction
from tdroute.planning.directions.manoeuvres import Manoeuvre

# For each value of the tag, OSRM's word and the degrees to the right at which the arrow points.
_ARROWS = {
    "sharp_left": ("sharp left", -135),
    "left": ("left", -90),
    "slight_left": ("slight left", -35),
    "through": ("straight", 0),
    "slight_right": ("slight right", 35),
    "right": ("right", 90),
    "sharp_right": ("sharp right", 135),
    "merge_to_left": ("slight left", 0),
    "merge_to_right": ("slight right", 0),
}
_UNMARKED, _REVERSE = "none", "reverse"
_AHEAD_DEGREES, _FITTING_DEGREES = 40, 60


def lanes_at(junction: Junction, told: Manoeuvre | None, tag: str, driving_side: str) -> list[Lane]:
    """From left to right. There are none if no lane fits the way taken, as the tag is then about another junction."""
    if not tag:
        return []
    arrows = _ARROWS | {_REVERSE: ("uturn", -180 if driving_side == "right" else 180)}
    marks = [[value for value in map(str.strip, lane.split(";")) if value in arrows] for lane in tag.split("|")]
    angles = [{arrows[value][1] for value in values} for values in marks]
    is_u_turn = told is not None and told.modifier == "uturn"
    turn = arrows[_REVERSE][1] if is_u_turn else junction.turn
    valid = _for_u_turn(angles, turn) if is_u_turn else _for_way_on(angles, junction, told)
    if not any(valid):
        return []
    words = [[arrows[value][0] for value in values] or [_UNMARKED] for values in marks]
    return list(map(Lane, words, valid))


def _for_u_turn(angles: list[set[int]], turn: float) -> list[bool]:
    """Without an arrow for it, it is made from the lane beside the median."""
    if any(turn in lane for lane in angles):
        return [turn in lane for lane in angles]
    inner = 0 if turn < 0 else len(angles) - 1
    return [index == inner for index in range(len(angles))]


def _for_way_on(angles: list[set[int]], junction: Junction, told: Manoeuvre | None) -> list[bool]:
    is_plain = told is None or told.kind in ("new name", "merge")
    # An unmarked lane leads straight on.
    painted = sorted({angle for lane in angles for angle in lane or {0} if abs(angle) < 180})
    fitting = {0} if is_plain and 0 in painted else _arrows_to_exit(painted, junction)
    valid = [not fitting.isdisjoint(lane or {0}) for lane in angles]
    if not any(valid):
        # The outermost lane also serves a turn to its side that no arrow shows, if it is unmarked.
        outer = -1 if junction.turn > 0 else 0
        valid[outer] = not angles[outer]
    return valid


def _arrows_to_exit(painted: list[int], junction: Junction) -> set[int]:
    """The arrows that mean the way taken rather than another road."""
    turn = junction.turn
    ways = sorted([turn, *(junction.angle(arm) for arm in junction.choices if not arm.road.is_driveway)])
    if len(ways) == len(painted) and all(abs(way - arrow) <= 90 for way, arrow in zip(ways, painted, strict=True)):
        return {painted[ways.index(turn)]}
    near = [arrow for arrow in painted if abs(arrow - turn) <= _FITTING_DEGREES]
    own = {arrow for arrow in near if min(ways, key=lambda way: abs(way - arrow)) == turn}
    # Two roads to one side can share an arrow.
    shared = [arrow for arrow in near if arrow * turn > 0 or abs(turn) < _AHEAD_DEGREES]
    return own or set(sorted(shared, key=lambda arrow: abs(arrow - turn))[:1])
