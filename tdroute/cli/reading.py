"""The options of every command that reads a file."""

from dataclasses import dataclass
from typing import Annotated, Any

import typer

from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.options import DateOrder, DecimalMark, LengthUnit, ReadOptions, TimeUnit


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading the file", **settings)


Columns = Annotated[
    list[str] | None,
    _option("Read tdroute's column OURS from the file's THEIRS. Repeatable.", "--column", metavar="OURS=THEIRS"),
]
Encoding = Annotated[str | None, _option("Default: Unicode if it is, else Windows-1252.", metavar="NAME")]
Decimal = Annotated[DecimalMark | None, _option("The decimal mark, where 1.234 or 1,234 is ambiguous.")]
Dates = Annotated[DateOrder | None, _option("Day or month first, where 03/04/2026 is ambiguous.")]
FileZone = Annotated[str | None, _option("The zone of times without an offset. Default: the network's.", metavar="TZ")]
Length = Annotated[LengthUnit | None, _option("The unit of lengths. Default: m, or what the file states.")]
Time = Annotated[TimeUnit | None, _option("The unit of travel times. Default: s, and min in TNTP.")]
ObservedAt = Annotated[str | None, _option("When an OSRM speed file was measured. Default: now.", metavar="TIME")]
Strict = Annotated[bool, typer.Option("--strict", help="Load nothing if any row is unusable.")]
Crs = Annotated[str | None, _option("The coordinate system of TNTP or GMNS nodes.", metavar="EPSG")]


@dataclass(kw_only=True)
class TableOptions:
    column: Columns = None
    encoding: Encoding = None
    decimal: Decimal = None
    date_order: Dates = None

    def read_options(self, **others: Any) -> ReadOptions:
        """These options and the command's own."""
        columns = {}
        for pair in self.column or []:
            ours, equals, theirs = pair.partition("=")
            if not equals:
                raise InvalidInput(f"cannot read --column {quoted(pair)}; write it as link_id=REPORT_ID")
            columns[ours.strip()] = theirs
        return ReadOptions(
            columns=columns, encoding=self.encoding, decimal=self.decimal, date_order=self.date_order, **others
        )
