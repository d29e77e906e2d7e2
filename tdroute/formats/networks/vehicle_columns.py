"""The columns of a table of links that limit vehicles. They are named and read as OpenStreetMap's tags."""

import polars as pl

from tdroute.formats.networks.network_data import ENDS_ONLY, FORBIDDEN, RULES, TOLL
from tdroute.formats.networks.osm import access, tolls
from tdroute.formats.networks.osm.access import Level
from tdroute.formats.networks.osm.conditions import Conditions
from tdroute.formats.tables.cells import Cells

_SIZES = {
    "maxheight": "max_height max_height_m height_limit",
    "maxwidth": "max_width max_width_m width_limit",
    "maxlength": "max_length max_length_m length_limit",
    "maxweight": "max_weight max_weight_t weight_limit",
}
_USERS = {"hgv": "ar_trucks", "goods": "", "psv": "", "bus": "ar_bus", "taxi": "ar_taxis", "hazmat": ""}
SYNONYMS = _SIZES | _USERS | {"toll": "tollway is_toll", "surface": "", "unpaved": ""}
_TAGS = [*_SIZES, *_USERS, "toll"]
_YES, _NO = ["yes", "y", "true", "t"], ["no", "n", "false", "f", "0", "0.0"]
_ANSWERS = dict.fromkeys(_NO, "no") | {word: word for word in ("destination", "delivery", "designated")}
_ANSWERS |= dict.fromkeys((*_YES, "1"), "yes")


def read(cells: Cells) -> list[pl.Series]:
    """The columns `unpaved` and `vehicle_tags`."""
    words = {name: cells.words(name).str.to_lowercase() for name in SYNONYMS}
    tags = {name: words[name] for name in _SIZES}
    for name in _USERS:  # any other word may be a count or a line's name
        tags[name] = words[name].replace_strict(_ANSWERS, default=None, return_dtype=pl.String)
    has_toll = words["toll"].is_in(_YES) | (words["toll"].cast(pl.Float64, strict=False) > 0).fill_null(False)
    tags["toll"] = has_toll.replace_strict({True: "yes"}, default=None, return_dtype=pl.String)
    unpaved = words["surface"].is_in(tolls.UNPAVED) | words["unpaved"].is_in([*_YES, "1"])
    given = pl.DataFrame(tags).select(pl.when(pl.any_horizontal(pl.all().is_not_null())).then(pl.struct(_TAGS)))
    return [unpaved.replace(False, None).alias("unpaved"), given.to_series().alias("vehicle_tags")]


def rules_of(links: pl.DataFrame) -> pl.DataFrame:
    rules = []
    has_parts = pl.col("link_id").is_in(links["part_of"].implode()) if "part_of" in links else pl.lit(False)
    tagged = links.select("link_id", "vehicle_tags", has_parts=has_parts).drop_nulls("vehicle_tags")
    for _, alike in tagged.group_by("vehicle_tags", maintain_order=True):
        tags = {"highway": "road"} | {key: value for key, value in alike["vehicle_tags"][0].items() if value}
        limits = access.of_way(tags, Conditions())["forward"].limits
        for link, is_driven_by_parts in alike.select("link_id", "has_parts").iter_rows():
            for level, _hours, who in limits:
                if level == Level.CLOSED or not is_driven_by_parts:
                    rules.append(([link], FORBIDDEN if level == Level.CLOSED else ENDS_ONLY, None, None, who))
            rules += [([link], TOLL, None, None, who) for who in tolls.payers(tags)]
    return pl.DataFrame(rules, RULES, orient="row")
