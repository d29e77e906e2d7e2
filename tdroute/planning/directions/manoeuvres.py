"""What a driver is told at a junction, in the words of OSRM's protocol."""

from typing import NamedTuple

from tdroute.planning.directions.junctions import Arm, Junction

_STRAIGHT_DEGREES, _FORK_DEGREES, _SLIGHT_DEGREES, _SHARP_DEGREES = 20, 40, 50, 130
_MERGE_DEGREES, _U_TURN_DEGREES, _PARALLEL_DEGREES = 60, 145, 155
_LEVEL_DEGREES = 8  # two branches that differ by less look equally straight
_OBVIOUS_DEGREES = 80  # of a bend in the road that one is on


class Manoeuvre(NamedTuple):
    kind: str
    modifier: str


def manoeuvre_at(junction: Junction) -> Manoeuvre | None:
    """None where a driver who is told nothing goes the right way, and the street keeps its name."""
    before, after, modifier = junction.before, junction.after, modifier_of(junction.turn)
    if before.is_roundabout or after.is_roundabout:
        if before.is_roundabout == after.is_roundabout:
            return None
        return Manoeuvre("roundabout" if after.is_roundabout else "exit roundabout", modifier)
    stays_on_street = after.is_same_street(before)
    if junction.turns_back or is_u_turn(junction):
        return Manoeuvre("continue" if stays_on_street or junction.turns_back else "turn", "uturn")
    if before.is_ferry != after.is_ferry:
        return Manoeuvre("notification", modifier)
    if found := _on_fast_road(junction):
        return found
    if _is_obvious(junction):
        return None if stays_on_street or after.is_nameless else Manoeuvre("new name", modifier)
    if prongs := _prongs(junction):
        return Manoeuvre("fork", _place_among(junction, prongs))
    if _is_end_of_road(junction):
        return Manoeuvre("end of road", _side(junction.turn))
    return Manoeuvre("continue" if stays_on_street else "turn", modifier)


def modifier_of(turn: float) -> str:
    if abs(turn) < _STRAIGHT_DEGREES:
        return "straight"
    if abs(turn) < _SLIGHT_DEGREES:
        return "slight " + _side(turn)
    if abs(turn) > _SHARP_DEGREES:
        return "sharp " + _side(turn)
    return _side(turn)


def _side(turn: float) -> str:
    return "right" if turn > 0 else "left"


def is_u_turn(junction: Junction) -> bool:
    """Whether it leads into the other carriageway. A hairpin bend with a side road at its tip does not."""
    turn = abs(junction.turn)
    one_ways = junction.entry.is_one_way, junction.exit.is_one_way
    if not junction.others or not any(one_ways):
        return False
    if not junction.after.is_same_street(junction.before):
        return all(one_ways) and bool(junction.inner) and turn >= _PARALLEL_DEGREES
    if junction.inner:
        return turn >= _U_TURN_DEGREES
    # Where two carriageways end in one road, they bend towards each other and hide a part of the turn.
    goes_on_undivided = any(not arm.is_one_way and _is_namesake(junction, arm) for arm in junction.others)
    return all(one_ways) and turn >= (_SHARP_DEGREES - _STRAIGHT_DEGREES if goes_on_undivided else _U_TURN_DEGREES)


def _on_fast_road(junction: Junction) -> Manoeuvre | None:
    before, after, choices = junction.before, junction.after, junction.choices
    if after.is_fast and (before.is_ramp or before.is_fast):
        return _onto_fast_road(junction)
    if before.is_fast and after.is_ramp and (staying := [arm for arm in choices if arm.road.is_fast]):
        is_square = abs(junction.turn) >= _SLIGHT_DEGREES
        return Manoeuvre("off ramp", modifier_of(junction.turn) if is_square else _place_among(junction, staying[:1]))
    if not (before.is_fast or before.is_ramp) and after.leads_to_motorway and choices:
        prongs = _prongs(junction)
        return Manoeuvre("on ramp", _place_among(junction, prongs) if prongs else modifier_of(junction.turn))
    return None


def _onto_fast_road(junction: Junction) -> Manoeuvre | None:
    """From a ramp or another fast road."""
    before, after = junction.before, junction.after
    if not junction.exit.is_one_way and before.is_fast:
        return None
    prongs = _prongs(junction)
    if any(arm.road.is_fast and arm.is_one_way for arm in prongs):
        return Manoeuvre("fork", _place_among(junction, prongs))
    behind = [arm for arm in junction.others if arm.road.is_fast and abs(junction.angle(arm)) > 180 - _MERGE_DEGREES]
    if before.is_fast:
        behind = [arm for arm in behind if arm.road.is_same_street(after) and not before.is_same_street(after)]
    if behind and abs(junction.turn) < _MERGE_DEGREES:
        # The driver moves over to the side from which the main road comes.
        return Manoeuvre("merge", "slight " + _side(junction.angle(behind[0])))
    return None


def _rivals(junction: Junction) -> list[Arm]:
    """The roads that a driver could take for the way on."""
    # One who goes nearly straight on needs no word about a road that may not be entered. One who must turn does.
    seen = junction.choices if abs(junction.turn) < _FORK_DEGREES else junction.others
    if junction.before.is_minor or junction.after.is_minor:
        is_on_driveway = junction.before.is_driveway or junction.after.is_driveway
        return [arm for arm in seen if is_on_driveway or not arm.road.is_driveway]
    return [arm for arm in seen if not arm.road.is_minor]


def _is_obvious(junction: Junction) -> bool:
    """Whether a driver who is told nothing goes this way."""
    before, after, turn = junction.before, junction.after, abs(junction.turn)
    if not junction.others:
        return True
    if not (rivals := _rivals(junction)):
        is_alike = before.is_nameless and after.is_nameless and before.road_class == after.road_class
        return turn < _SLIGHT_DEGREES or is_alike or after.is_same_street(before)
    straightest = min(abs(junction.angle(arm)) for arm in rivals)
    is_much_straighter = straightest > turn + _STRAIGHT_DEGREES
    namesakes = [arm for arm in rivals if _is_namesake(junction, arm)]
    if after.is_same_street(before) and not namesakes:
        peers = [arm for arm in rivals if arm.road.rank >= after.rank]
        if turn < _FORK_DEGREES:
            return all(abs(junction.angle(arm)) > turn - _LEVEL_DEGREES for arm in peers)
        return is_much_straighter and turn < (_SLIGHT_DEGREES if peers else _OBVIOUS_DEGREES)
    return turn < _FORK_DEGREES and is_much_straighter and not _prongs(junction)


def _is_namesake(junction: Junction, arm: Arm) -> bool:
    """Whether the driver's own street seems to go on there too."""
    return arm.may_enter and arm.road.is_same_street(junction.before) and abs(junction.angle(arm)) < _SHARP_DEGREES


def _prongs(junction: Junction) -> list[Arm]:
    """The other branches of a fork, if the way on is one of its branches."""
    if abs(junction.turn) >= _FORK_DEGREES:
        return []
    return [arm for arm in _rivals(junction) if _is_prong(junction, arm)]


def _is_prong(junction: Junction, arm: Arm) -> bool:
    """A road a little further out counts if it lies close to the way on, or if it takes the street's name with it."""
    angle = junction.angle(arm)
    takes_name = _is_namesake(junction, arm) and not junction.after.is_same_street(junction.before)
    is_close = abs(angle - junction.turn) <= _STRAIGHT_DEGREES
    return is_close or abs(angle) <= (_SLIGHT_DEGREES if takes_name else _FORK_DEGREES)


def _place_among(junction: Junction, prongs: list[Arm]) -> str:
    sides = {_side(junction.turn - junction.angle(arm)) for arm in prongs}
    return "straight" if len(sides) > 1 else "slight " + sides.pop()


def _is_end_of_road(junction: Junction) -> bool:
    angles = [junction.turn, *map(junction.angle, junction.others)]
    if min(map(abs, angles)) <= _SLIGHT_DEGREES:
        return False
    across = [arm for arm in _rivals(junction) if junction.angle(arm) * junction.turn < 0]
    if junction.after.is_same_street(junction.before):
        # Neither a side road nor the other branch of a Y ends a street.
        across = [arm for arm in across if arm.road.rank >= junction.after.rank]
        across = [arm for arm in across if abs(junction.angle(arm) - junction.turn) >= _U_TURN_DEGREES]
    return bool(across) and all(junction.angle(arm) * junction.turn < 0 for arm in junction.choices)
