"""Counting the exits of a roundabout."""

from collections.abc import Sequence

from tdroute.planning.directions.junctions import Arm, Junction


def exit_numbers(nodes: Sequence[Junction], driving_side: str) -> dict[int, tuple[int, Junction]]:
    """For the nodes that enter or leave a roundabout, by index: the number of the exit taken, and its node."""
    found: dict[int, tuple[int, Junction]] = {}
    entered, passed = list[int](), 0
    for index, node in enumerate(nodes):
        if node.after.is_roundabout and not node.before.is_roundabout:
            entered, passed = [index], 0
        if node.before.is_roundabout or node.after.is_roundabout:
            passed += _exits_passed(node, driving_side)
        if node.before.is_roundabout and not node.after.is_roundabout:
            found |= dict.fromkeys([*entered, index], (passed + 1, node))
            entered, passed = [], 0
    return found


def _exits_passed(node: Junction, driving_side: str) -> int:
    """Several can share a node. The driver passes those that lie further to the kerb than the way taken."""
    kerb = 1 if driving_side == "right" else -1
    exits = [arm for arm in node.choices if _counts_as_exit(arm)]
    if node.before.is_roundabout and node.after.is_roundabout:
        return len(exits)
    return sum(kerb * node.angle(arm) > kerb * node.turn for arm in exits)


def _counts_as_exit(arm: Arm) -> bool:
    return not (arm.road.is_roundabout or arm.road.is_driveway)
