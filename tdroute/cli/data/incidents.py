"""tdroute incident."""

import sys
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from tdroute.cli import file_options, output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnNetwork, time_option
from tdroute.model.definitions import Incident
from tdroute.model.errors import counted

app = App()
incident = App(no_args_is_help=True, help="Closures and slowdowns.")
app.add_typer(incident, name="incident", rich_help_panel="Traffic")

_PLACE = "A link's, segment's or junction's id, a street's name, 'A St & B Ave', @lon,lat, or a WKT line or area."
_SHOWN = 20
Number = Annotated[int, typer.Argument(metavar="ID", help="The incident's id.")]


@dataclass(kw_only=True)
class Details:
    starts_at: Annotated[str | None, time_option("The start. A new one starts now.", "--from")] = None
    ends_at: Annotated[str | None, time_option("The end. A new one lasts until it is ended.", "--until")] = None
    travel_time: Annotated[float | None, typer.Option(metavar="S", help="Slow it to this, not close it.")] = None
    lanes_closed: Annotated[int | None, typer.Option(metavar="N", help="Close only so many lanes.")] = None
    speed_kmh: Annotated[float | None, typer.Option(metavar="KMH", help="Slow it to this speed.")] = None
    note: Annotated[str | None, typer.Option(metavar="TEXT", help="What happened.")] = None
    repeat: Annotated[str | None, typer.Option(metavar="HOURS", help="Only in these hours: 'Mo-Fr 07:00-09:00'.")] = (
        None
    )
    direction: Annotated[
        str | None, typer.Option(metavar="WORD", help="both, forward, backward, or one such as northbound.")
    ] = None
    name: Annotated[str | None, typer.Option(metavar="STREET", help="The street that a shape lies on.")] = None
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="STREET STREET", help="Only between these cross streets.")
    ] = None
    crossing: Annotated[
        bool | None, typer.Option("--crossing/--no-crossing", help="Whether traffic may cross it. By default it may.")
    ] = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value is not None}


def _place(found: Incident) -> str:
    if found.link or found.node:
        return found.link or f"junction {found.node}"
    shape = (found.geometry or "").partition(" ")[0].partition("(")[0].upper()
    kind = "an area" if "POLYGON" in shape else "a point" if "POINT" in shape else "a line"
    return (found.name or kind) + (f" between {' and '.join(found.between)}" if found.between else "")


def _print(verb: str, found: Incident, json: bool) -> None:
    if json:
        return output.print_json(found)
    effect = "closed" if found.travel_time is None else f"slowed to at least {found.travel_time:g} seconds"
    effect += f" at {output.cell(found.repeat)}," if found.repeat else ""
    start, end = output.cell(found.starts_at), output.cell(found.ends_at) if found.ends_at else "it is removed"
    print(f"{verb} incident {found.id}: {output.cell(_place(found))} is {effect} from {start} until {end}.")
    if found.links != [found.link]:
        print(f"It lies on {counted(len(found.links), 'link')}: {output.cell(found.links)}")
    if found.problem:
        print(f"Warning: {found.problem}")


@incident.command()
def add(
    on: OnNetwork,
    link: Annotated[str, typer.Argument(metavar="PLACE", help=_PLACE)],
    details: Details,
    json: Json = False,
) -> None:
    """Close or slow a link, a street, a junction, or the roads at a point, under a line or in an area."""
    with on.open() as handle:
        _print("Added", handle.add_incident(link, **details.given), json)


@incident.command()
def update(
    on: OnNetwork,
    number: Number,
    details: Details,
    place: Annotated[str | None, typer.Option("--place", metavar="PLACE", help="Move it there.")] = None,
    closed: Annotated[bool, typer.Option("--closed", help="Turn a slowdown into a closure.")] = False,
    json: Json = False,
) -> None:
    """Change an incident. A later --until extends it, and --until never takes its end away."""
    changes = details.given | ({"place": place} if place else {}) | ({"travel_time": None} if closed else {})
    changes |= {name: None for name, word in (("ends_at", "never"), ("repeat", "")) if changes.get(name) == word}
    with on.open() as handle:
        _print("Changed", handle.update_incident(number, **changes), json)


@incident.command()
def end(
    on: OnNetwork, number: Number, at: Annotated[str | None, time_option("When it ends. Default: now.")] = None
) -> None:
    """End an incident. It stays in the record."""
    with on.open() as handle:
        ended = handle.end_incident(number, at)
    is_called_off = ended is None or ended.ends_at == ended.starts_at
    print(
        f"Called off incident {number}."
        if is_called_off
        else f"Incident {number} ends at {output.cell(ended and ended.ends_at)}."
    )


@incident.command("import")
def import_incidents(
    on: OnNetwork,
    file: Annotated[
        str,
        typer.Argument(metavar="FILE", help="WZDx, DATEX II, Open511, CIFS, a table or a layer. - is standard input."),
    ],
    table: file_options.TableOptions,
    source: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose file it is. Default: the file's name.")
    ] = None,
    allow_empty: Annotated[bool, typer.Option("--allow-empty", help="Let a file without events end them all.")] = False,
    timezone: file_options.FileZone = None,
    crs: file_options.Crs = None,
    json: Json = False,
) -> None:
    """Make a source's incidents match its file: add and change those in it, and end the others."""
    options, content = table.read_options(timezone=timezone, crs=crs), sys.stdin.buffer if file == "-" else file
    with output.progress("reading") as progress, on.open() as handle:
        report = handle.import_incidents(content, source, allow_empty=allow_empty, options=options, progress=progress)
    if json:
        output.print_json(report)
    else:
        changes = f"{report.added:,} added, {report.changed:,} changed, {report.unchanged:,} unchanged"
        print(f"Read {report.format} as the source {report.source!r}: {changes}, {report.ended:,} ended.")
        left_out = {"outside the map": report.outside, **report.skipped, "that do not fit": len(report.unfit)}
        if counts := [f"{count:,} {cause}" for cause, count in left_out.items() if count]:
            print(f"Left out {', '.join(counts)}.")
        for name, cause in list(report.unfit.items())[:_SHOWN]:
            print(f"  {output.cell(name)}: {cause}")
        more = ["--json lists all that do not fit"] * (len(report.unfit) > _SHOWN)
        output.print_notes(report.notes + more, report.columns)
    if report.unfit and not report.added + report.changed + report.unchanged:
        output.note("error: no incident fits; check the network, and that lon and lat are not swapped")
        raise typer.Exit(1)


@incident.command("list")
def list_incidents(on: OnNetwork, json: Json = False) -> None:
    """List the incidents. One without a travel time is a closure."""
    with on.open() as handle:
        found = handle.incidents()
    rows = [
        {"id": each.id, "link": _place(each)}
        | {name: getattr(each, name) for name in ("starts_at", "ends_at", "travel_time")}
        | {"note": each.note and each.note[:60], "repeat": each.repeat}
        | ({"problem": each.problem} if any(other.problem for other in found) else {})
        for each in found
    ]
    output.print_records(found if json else rows, json, "There are no incidents.")


@incident.command()
def remove(on: OnNetwork, number: Number) -> None:
    """Delete an incident from the record, as if it had never been."""
    with on.open() as handle:
        handle.remove_incident(number)
    print(f"Removed incident {number}.")
