"""Which ways a row of a road layer may be driven."""

import polars as pl

from tdroute.formats.cells import refuse
from tdroute.formats.table import Table
from tdroute.model.errors import quoted

FORWARD, BACKWARD, BOTH, NEITHER = "forward", "backward", "both", "neither"
_WORDS = {
    FORWARD: "yes y true 1 ft forward with w positive oneway one-way one_way ow",
    BACKWARD: "-1 tf reverse reversed backward against a negative",
    BOTH: "no false 0 2 b both twoway two-way two_way tw bidirectional unknown alternating",
    NEITHER: "closed reversible nv",
}
_MEANINGS = {word: way for way, words in _WORDS.items() for word in words.split()} | {
    "one way": FORWARD,
    "two way": BOTH,
}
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
        two_way = not (is_directed or has_twin.sum() > _TWIN_SHARE * len(rows)) if two_way is None else two_way
        reading.note(
            "no column says which roads are one-way, so "
            + ("all are two-way; see --one-way" if two_way else "each row runs one way; see --two-way")
        )
        return pl.repeat(BOTH if two_way else FORWARD, len(rows), eager=True)
    words = rows["oneway"].str.to_lowercase().fill_null("both")
    ways = words.replace_strict(_MEANINGS | _letters(table, rows["oneway"]), default=None, return_dtype=pl.String)
    refuse(table, rows.filter(ways.is_null()), "oneway is {oneway}; write yes, no, or -1 for against the line")
    is_two_way = ways == BOTH
    return ways.set(is_two_way & has_twin, FORWARD) if (is_two_way & has_twin).sum() > is_two_way.sum() / 2 else ways


def _letters(table: Table, given: pl.Series) -> dict[str, str]:
    """F, T and N mean other things from one layer to the next."""
    used = set(given.drop_nulls().str.to_lowercase())
    meanings = {"n": NEITHER if used & {"ft", "tf"} and "y" not in used else BOTH}
    if used & {"w", "a"}:  # with, against and two-way
        return meanings | {"t": BOTH}
    is_from_and_to = "b" in used or (bool(given.is_in(["F", "T"]).any()) and given.has_nulls())
    if used & {"f", "t"}:
        said = "F as along the line and T as against it" if is_from_and_to else "T as one-way and F as two-way"
        table.reading.note(f"in {quoted(table.heading('oneway'))}, read {said}")
    return meanings | ({"f": FORWARD, "t": BACKWARD} if is_from_and_to else {"f": BOTH, "t": FORWARD})
