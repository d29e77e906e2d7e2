"""link_rules.csv: rules that span several links, follow the clock or hold for some vehicles."""

import json
from contextlib import suppress

import polars as pl

from tdroute.formats.networks.network_data import ENDS_ONLY, FORBIDDEN, SLOWED, TOLL
from tdroute.formats.tables.cells import Cells, read_all, refuse
from tdroute.formats.tables.columns import Columns
from tdroute.formats.tables.reading import Reading, Source
from tdroute.formats.tables.table import LINE, Table
from tdroute.formats.tables.times import opening_hours
from tdroute.model import limits, profiles

_COLUMNS = Columns(
    dict.fromkeys(("link_id", "after_links", "effect", "travel_time", "hours", "vehicles"), ""), ("link_id", "effect")
)


def read_rules(source: Source, links: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    table = Table(source, _COLUMNS, reading)
    rules = read_all(table, _convert, limits.TURN_ARCS)
    ends = links.select(
        "link_id", "from_node", "to_node", has_parts=pl.col("link_id").is_in(links["part_of"].implode())
    )
    steps = rules.select(LINE, link_id="links", is_turn=pl.col("links").list.len() > 1, effect="effect")
    steps = steps.explode("link_id").join(ends, "link_id", "left", maintain_order="left")
    refuse(
        table,
        steps.filter(pl.col("from_node").is_null()),
        "the network has no link {link_id}; correct or remove the row",
    )
    is_broken = (pl.col(LINE) == pl.col(LINE).shift()) & (pl.col("from_node") != pl.col("to_node").shift())
    refuse(table, steps.filter(is_broken), "link {link_id} does not start where the one before it ends")
    needs_part = pl.col("has_parts") & (pl.col("is_turn") | (pl.col("effect") == ENDS_ONLY))
    refuse(table, steps.filter(needs_part), "link {link_id} is driven by its parts; name those")
    return rules


def _convert(cells: Cells) -> pl.DataFrame:
    effect = cells.ids("effect").str.to_lowercase().str.replace_all(r"[\s_-]+", " ")
    cells.refuse(
        ~effect.is_in([FORBIDDEN, ENDS_ONLY, SLOWED, TOLL]),
        "effect is {effect}; write forbidden, ends only or slowed, or toll",
    )
    when = cells.words("hours")
    seconds = cells.numbers("travel_time")
    is_understood = cells.mapped("hours", opening_hours.is_understood, pl.Boolean)
    cells.refuse(when.is_not_null() & ~is_understood, "cannot read the hours {hours}; write them as Mo-Fr 07:00-09:00")
    cells.refuse((effect == SLOWED) != seconds.is_not_null(), "a rule has a travel_time if, and only if, it slows")
    chains = []
    for before, link in zip(cells.text("after_links"), cells.ids("link_id"), strict=True):
        chains.append([*_split(before), link])
    links = pl.Series("links", chains, pl.List(pl.String))
    who = cells.words("vehicles")
    is_misspelt = who.is_not_null() & ~cells.mapped("vehicles", profiles.is_condition, pl.Boolean)
    cells.refuse(is_misspelt, "cannot read the vehicles {vehicles}; write them as hgv|bus weight>7.5")
    cells.refuse(
        (effect == TOLL) & (when.is_not_null() | (links.list.len() > 1)), "a toll is on one link, at all hours"
    )
    is_plain_closure = (effect == FORBIDDEN) & (links.list.len() == 1)
    is_pointless = when.is_null() & who.is_null() & ((effect == SLOWED) | is_plain_closure)
    cells.refuse(is_pointless, "this rule needs hours; what always holds belongs in links.csv or turns.csv")
    return pl.DataFrame([links, effect, seconds, when, who])


def _split(text: str | None) -> list[str]:
    """Ids between > signs, or a JSON list where an id has one."""
    if not text:
        return []
    with suppress(ValueError):
        if text.startswith("[") and (listed := json.loads(text)):
            return list(map(str, listed))
    return [part.strip() for part in text.split(">")]


def table_of(rules: pl.DataFrame) -> pl.DataFrame:
    def joined(ids: list[str]) -> str | None:
        is_plain = not any(">" in link or link.startswith("[") for link in ids)
        return (" > ".join(ids) if is_plain else json.dumps(ids, ensure_ascii=False)) or None

    before = pl.Series("after_links", [joined(chain[:-1]) for chain in rules["links"].to_list()], pl.String)
    columns = ["effect", "travel_time", "hours"]
    if rules["vehicles"].count():
        columns.append("vehicles")
    return rules.select(pl.col("links").list.last().alias("link_id"), before, *columns)
