"""The time zone that a table states in a heading, in its row of units, or in a column."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache

from tdroute.formats.tables import units
from tdroute.formats.tables.table import Table
from tdroute.formats.tables.times import spellings
from tdroute.model.clock.zones import time_zone
from tdroute.model.errors import InvalidInput, quoted

_IN_A_HEADING = rf"(?i:(?:utc|gmt|zulu)(?: ?[+-][\d:]+)?)|(?<=[(\[]){units.ZONE_ABBREVIATION}(?=[)\]])"
_OFFSET = r"(?i)(?:utc|gmt)? ?([+-])(\d{1,2})(?::?(\d\d))?"


def of_header(table: Table, column: str) -> tzinfo:
    """--timezone comes first, and the network's zone last."""
    reading = table.reading
    for name in () if reading.options.timezone else (column, "date"):
        label = f"{table.heading(name)} {table.unit_cell(name)}".strip() if name in table else ""
        if found := re.search(_IN_A_HEADING, label):
            if (zone := named(found[0], reading.zone)) is None:
                raise InvalidInput(f"{table.name}: the zone in {quoted(label)} is not known; give it with --timezone")
            reading.note(f"read {quoted(label)} in {zone}; --timezone changes that")
            return zone
    return reading.file_zone


@cache
def named(text: str, own: tzinfo) -> tzinfo | None:
    """People write EST all year for their own clock, so the network's abbreviations mean its zone."""
    if text.lower() in ("utc", "gmt", "zulu", "z"):
        return time_zone("UTC")
    if (offset := re.fullmatch(_OFFSET, text)) and int(offset[2]) <= 14:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    if text in (datetime(2026, month, 1, tzinfo=own).tzname() for month in (1, 7)):
        return own
    if text in spellings.ABBREVIATIONS:
        return timezone(timedelta(hours=spellings.ABBREVIATIONS[text]))
    try:
        return time_zone(text) if "/" in text else None
    except InvalidInput:
        return None
