"""Which ways a row of a road layer may be driven."""

import re

import polars as pl

from tdroute.formats.tables.cells import refuse
from tdroute.formats.tables.columns import plain
from tdroute.formats.tables.table import Table
from tdroute.model.errors import quoted

FORWARD, BACKWARD, BOTH, NEITHER = "forward", "backward", "both", "neither"
_WORDS = {
    FORWARD: "yes y true 1 ft forward with w positive oneway one-way one_way ow",
    BACKWARD: "-1 tf reverse reversed backward against a negative",
    BOTH: "no false 0 2 b both twoway two-way two_way tw bidirectional unknown alternating",
    NEITHER: "closed reversible nv",
}
_MEANINGS: dict[str, str | None] = {word: way for way, words in _WORDS.items() for word in words.split()}
_PHRASES = {"against|reverse|opposite": BACKWARD, "two.?way|both": BOTH, "one.?way": FORWARD}  # the first that is found
_TWIN_SHARE = 0.3


def ways_of(table: Table, rows: pl.DataFrame, is_directed: bool) -> pl.Series:
    """`is_directed` says that the kind of table has a row for each direction."""
    reading = table.reading
    # A row whose reverse has a row of its own stands for one direction, whatever the street is.
    ends = rows.select("from_node", "to_node", size=pl.col("length_m").round())
    twins = ends.rename({"from_node": "to_node", "to_node": "from_node"}).unique().with_columns(twin=True)
    has_twin = ends.join(twins, ends.columns, "left", maintain_order="left", nulls_equal=True)["twin"].fill_null(False)
    has_twin &= ends["from_node"] != ends["to_node"]
    if "oneway" not in table:
        reading.applied.add("two_way")
        two_way = reading.options.two_way
        if two_way is None:
            two_way = not (is_directed or has_twin.sum() > _TWIN_SHARE * len(rows))
        taken = "all are two-way; see --one-way" if two_way else "each row runs one way; see --two-way"
        reading.note(f"no column says which roads are one-way, so {taken}")
        return pl.repeat(BOTH if two_way else FORWARD, len(rows), eager=True)
    words = rows["oneway"].str.to_lowercase().fill_null("both")
    meanings = _MEANINGS | _codes(table, rows["oneway"])
    meanings |= {word: _of_phrase(word) for word in set(words) - meanings.keys()}
    ways = words.replace_strict(meanings, return_dtype=pl.String)
    cure = "write yes, no, or -1 for against the line, or name another column with --column oneway=NAME"
    refuse(table, rows.filter(ways.is_null()), f"oneway is {{oneway}}; {cure}")
    is_two_way = ways == BOTH
    return ways.set(is_two_way & has_twin, FORWARD) if (is_two_way & has_twin).sum() > is_two_way.sum() / 2 else ways


def _of_phrase(text: str) -> str | None:
    return next((way for pattern, way in _PHRASES.items() if re.search(pattern, text)), None)


def _codes(table: Table, given: pl.Series) -> dict[str, str | None]:
    """F, T, N and 2 mean other things from one layer to the next."""
    codes = given.str.to_lowercase()
    heading = quoted(table.heading("oneway"))
    used = set(codes.drop_nulls())
    # Esri's N closes a road, but there a blank or a B is the usual code.
    is_closing = bool(used & {"ft", "tf"}) and "y" not in used and (codes.has_nulls() or bool(used & {"b", "tw"}))
    meanings: dict[str, str | None] = {"n": NEITHER if is_closing else BOTH}
    if used >= {"0", "1", "2"}:
        table.reading.warn(f"in {heading}, read 0 as two-way, 1 as along the line and 2 as against it; check that")
        meanings["2"] = BACKWARD
    if used & {"w", "a"}:  # with, against, two-way and pedestrian
        return meanings | {"t": BOTH, "p": NEITHER}
    is_known_layout = bool(set(map(plain, table.header)) & {"fclass", "dirtravel"})  # Geofabrik's and HERE's
    has_third_code = bool(used & {"b", "n"}) or (bool(given.is_in(["F", "T"]).any()) and given.has_nulls())
    is_from_and_to = is_known_layout or has_third_code
    if used & {"f", "t"}:
        said = "F as along the line and T as against it" if is_from_and_to else "T as one-way and F as two-way"
        table.reading.note(f"in {heading}, read {said}")
    return meanings | ({"f": FORWARD, "t": BACKWARD} if is_from_and_to else {"f": BOTH, "t": FORWARD})
