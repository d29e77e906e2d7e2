"""Saying what stops a vehicle where a car gets through."""

from tdroute.formats.networks.network_data import ENDS_ONLY, FORBIDDEN, TOLL
from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.results import Route, driven
from tdroute.model.errors import TdrouteError, quoted
from tdroute.model.profiles import Profile
from tdroute.planning.routes.description import path_of
from tdroute.solver.graph.adjacency import NONE

_MOST_NAMED = 3
_UNITS = {"height": "m", "width": "m", "length": "m", "weight": "t"}


def on_the_way(roads: Roads, by_car: Route, profile: Profile) -> list[str]:
    """The first few on the car's route, each as a clause."""
    steps = driven(by_car)
    assert steps, "a search has found it"
    found = dict[str, str]()
    for first, last in steps.legs:
        rows = [row for row in steps.rows[first:last].tolist() if row != NONE]
        for link, cause in _along(roads, rows, profile):
            name, link_id = roads.attributes.name[link], quoted(roads.link_names[roads.links.whole[link]])
            road = f"{name} (link {link_id})" if name else f"link {link_id}"
            found.setdefault(f"{name} {cause}", f"{road} {cause}")
    return list(found.values())[:_MOST_NAMED]


def _along(roads: Roads, rows: list[int], profile: Profile) -> list[tuple[int, str]]:
    try:
        track = path_of(roads, roads.free_flow, [roads.link_names[row] for row in rows], may_stop=True).legs[0]
    except TdrouteError:
        return []
    columns, links = track.steps.column.astype(int), track.link.tolist()
    rules, found = roads.ruled_columns.for_profile(profile, columns), []
    for step, (column, link) in enumerate(zip(columns.tolist(), links, strict=True)):
        entered = links[step + 1] if link == NONE else link  # a gate stands before its link
        kinds = set(roads.attributes.classes_of(entered)).intersection(profile.exclude) - {"toll"}
        found += [(entered, f"is excluded as {kind!r}") for kind in sorted(kinds)]
        for effect, hours, vehicles in rules.filter(column=column).select("effect", "hours", "vehicles").iter_rows():
            if effect == TOLL and "toll" in profile.exclude:
                found.append((entered, "is excluded as 'toll'"))
            elif effect in (FORBIDDEN, ENDS_ONLY) and vehicles:
                closed = "is closed to" if effect == FORBIDDEN else "is no through road for"
                when = f" at {hours}" if hours else ""
                found.append((entered, f"{closed} {_in_words(vehicles)}{when}"))
    return found


def _in_words(condition: str) -> str:
    kinds, marks = "vehicles", []
    for term in condition.split():
        size, is_over, limit = term.partition(">")
        if is_over:
            marks.append(f"over {limit} {_UNITS[size]} in {size}")
        elif term == "hazmat":
            marks.append("with dangerous goods")
        elif "<" not in term and term != "no-hazmat":
            kinds = term.replace("|", " and ")
    return " ".join(["vehicles" if marks and "car" in kinds.split() else kinds, *marks])
