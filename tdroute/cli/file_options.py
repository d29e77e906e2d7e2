"""The options of every command that reads a file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tdroute.cli import output
from tdroute.cli.shared_options import OnNetwork
from tdroute.model.errors import InvalidInput, counted, quoted
from tdroute.model.options import DateOrder, DecimalMark, LengthUnit, ReadOptions, TimeUnit

if TYPE_CHECKING:
    from tdroute.service.previews import Kind


def _option(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading the file", **settings)


Columns = Annotated[
    list[str] | None,
    _option(
        "Read tdroute's column OURS from the file's column THEIRS. "
        "THEIRS is a name, a position, or * for the cells of a wide table. Repeatable.",
        "--column",
        metavar="OURS=THEIRS",
    ),
]
Encoding = Annotated[
    str | None, _option("The file's encoding. Default: Unicode if that fits, else Windows-1252.", metavar="NAME")
]
Decimal = Annotated[DecimalMark | None, _option("The decimal mark, where 1.234 or 1,234 is ambiguous.")]
Dates = Annotated[DateOrder | None, _option("Day or month first, where 03/04/2026 is ambiguous.")]
FileZone = Annotated[str | None, _option("The zone of times without an offset. Default: the network's.", metavar="TZ")]
Length = Annotated[LengthUnit | None, _option("The unit of lengths. Default: m, or what the file states.")]
Time = Annotated[TimeUnit | None, _option("The unit of travel times. Default: s, and min in TNTP.")]
ObservedAt = Annotated[
    str | None,
    _option(
        "When an OSRM speed file was measured, by default now. For a simulation, when its second 0 is.", metavar="TIME"
    ),
]
Strict = Annotated[bool, typer.Option("--strict", help="Load nothing if any row is unusable.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Show how the file is understood, and store nothing.")]
TwoWay = Annotated[bool | None, _option("Whether roads run both ways, if no column says.", "--two-way/--one-way")]
JoinMetres = Annotated[
    float | None, _option("Join the ends of lines within so many metres. Default: 1, and 25 for segments.", metavar="M")
]
Crs = Annotated[str | None, _option("The system of the coordinates, where the file does not state it.", metavar="EPSG")]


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


def preview(on: OnNetwork, kind: "Kind", file: str, options: ReadOptions, json: bool, strict: bool = False) -> None:
    from tdroute.service import previews

    with output.progress("reading") as progress, on.open() as handle:
        found = previews.of_table(handle, kind, file, strict, options, progress)
    if json:
        output.print_json(found)
        return
    print(f"Would read {counted(found.usable, 'row')}; {sum(found.unusable.values()):,} unusable. Nothing was stored.")
    output.print_unusable(found.unusable, found.examples)
    output.print_notes(found.notes, found.columns)
    print_first_rows(found.first_rows)


def print_first_rows(rows: list[dict[str, Any]]) -> None:
    def shown(name: str, value: Any) -> Any:
        if name.endswith(("lon", "lat")):
            return str(value)
        return f"{value[:47]}..." if name == "geometry" and len(value) > 50 else value

    if rows:
        print("\nThe first rows, as understood:")
        output.print_records([{name: shown(name, value) for name, value in row.items()} for row in rows])
