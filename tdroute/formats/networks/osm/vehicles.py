"""Telling for which vehicles some tags mean what, by trying one of each sort that the tags tell apart."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import product
from typing import Any, TypeVar

from tdroute.formats.networks.osm.conditions import Tags, sizes_compared_in
from tdroute.model.profiles import CAR, KINDS, SIZES, Kind, Profile

Finding = TypeVar("Finding", bound=Hashable)
Thresholds = dict[str, set[float]]  # by size: a vehicle is over each of these, or it is not
# The most specific first. A plain `access` comes after these.
_MODES = {"car": ("motorcar",), "goods": ("goods",), "hgv": ("hgv",), "taxi": ("taxi", "psv", "motorcar")}
_MODES["bus"] = ("bus", "psv")
# Where vans or cars are banned, larger vehicles are too. Where they are let in, that says nothing of these.
_SMALLER = {"goods": ("motorcar",), "hgv": ("goods", "motorcar"), "bus": ("motorcar",)}
_LETTING_IN = ("yes", "designated", "permissive")
_OF_SOME_VEHICLES = re.compile("hgv|goods|psv|bus|taxi|hazmat|motorcar|hov|sump_buster|conditional")
_MOST_THRESHOLDS = 4  # of one size; tags with more are not meant seriously


def modes_of(kind: Kind) -> tuple[str, ...]:
    return *_MODES[kind], "motor_vehicle", "vehicle"


def access_modes_of(kind: Kind, tags: Tags) -> tuple[str, ...]:
    is_open_to_all = tags.get("motor_vehicle", tags.get("vehicle", tags.get("access", "yes"))) in _LETTING_IN
    banning = [mode for mode in _SMALLER.get(kind, ()) if is_open_to_all and tags.get(mode, "yes") not in _LETTING_IN]
    return *_MODES[kind], *banning, "motor_vehicle", "vehicle"


def treats_all_alike(tags: Tags) -> bool:
    return not any(_OF_SOME_VEHICLES.search(text) for pair in tags.items() for text in pair)


def by_vehicle(
    tags: Tags, judge: Callable[[Profile], Iterable[Finding]], limits: Thresholds | None = None, is_alike: bool = True
) -> list[tuple[Finding, str | None]]:
    """Each finding with a condition on the vehicles that it holds for, or None for all.

    `limits` are the sizes on signs. `is_alike` says that nothing but the tags tells vehicles apart.
    """
    if is_alike and not limits and treats_all_alike(tags):
        return [(finding, None) for finding in judge(CAR)]
    sorts = list(_sorts(tags, limits or {}))
    kinds_found: dict[Finding, dict[str, list[Kind]]] = defaultdict(lambda: defaultdict(list))
    for (terms, fields), kind in product(sorts, KINDS):
        for finding in dict.fromkeys(judge(Profile(kind, **fields))):
            kinds_found[finding][terms].append(kind)
    found = []
    for finding, by_sort in kinds_found.items():
        of_any_size = [kind for kind in KINDS if all(kind in by_sort.get(terms, ()) for terms, _ in sorts)]
        if of_any_size:
            found.append((finding, condition_on(of_any_size)))
        found += [(finding, condition_on(kinds, terms)) for terms, kinds in by_sort.items() if kinds != of_any_size]
    return found


def condition_on(kinds: Iterable[Kind], terms: str = "") -> str | None:
    named = [kind for kind in KINDS if kind in kinds]
    return f"{'|'.join(named) if len(named) < len(KINDS) else ''} {terms}".strip() or None


def _sorts(tags: Tags, limits: Thresholds) -> Iterator[tuple[str, dict[str, Any]]]:
    """The terms that set each sort apart, and the fields of a profile that is of it."""
    conditions = " ".join(value for key, value in tags.items() if key.endswith(":conditional"))
    thresholds = defaultdict(set, {size: set(values) for size, values in limits.items()})
    for size, value in sizes_compared_in(conditions):
        thresholds[size].add(value)
    choices = [list(_ranges(size, sorted(values)[:_MOST_THRESHOLDS])) for size, values in thresholds.items() if values]
    if "hazmat" in conditions or any(key.startswith("hazmat") for key in tags):
        choices.append([("no-hazmat", "hazmat", False), ("hazmat", "hazmat", True)])
    for chosen in product(*choices):
        yield " ".join(terms for terms, _, _ in chosen), {field: value for _, field, value in chosen}


def _ranges(size: str, thresholds: list[float]) -> Iterator[tuple[str, str, Any]]:
    for low, high in zip([None, *thresholds], [*thresholds, None], strict=True):
        terms = [f"{size}{sign}{value:g}" for sign, value in ((">", low), ("<=", high)) if value]
        yield " ".join(terms), SIZES[size], high or thresholds[-1] + 0.01
