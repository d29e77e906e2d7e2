"""The commands that add, change, import and list closures and slowdowns."""

import sys
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import typer

from tdroute.cli import file_options, output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnNetwork, time_option
from tdroute.model.definitions import Incident
from tdroute.model.errors import InvalidInput, counted

app = App()
incident = App(no_args_is_help=True, help="Closures and slowdowns.")
app.add_typer(incident, name="incident", rich_help_panel="Traffic")

_PLACE = "A link's, segment's or junction's id, a street's name, 'A St & B Ave', @lon,lat, or a WKT line or area."
Number = Annotated[int, typer.Argument(metavar="ID", help="The incident's id.")]


@dataclass(kw_only=True)
class Details:
    starts_at: Annotated[str | None, time_option("The start. A new incident starts now by default.", "--from")] = None
    ends_at: Annotated[str | None, time_option("The end. A new incident has none by default.", "--until")] = None
    travel_time: Annotated[
        float | None, typer.Option(metavar="S", help="Leave it open, but make it take at least so many seconds.")
    ] = None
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
    if found.name:
        place = found.name
    elif "POLYGON" in shape:
        place = "an area"
    else:
        place = "the road at a point" if "POINT" in shape else "a line"
    return f"{place} between {' and '.join(found.between)}" if found.between else place


def _effect(found: Incident) -> str:
    if found.lanes_closed is not None:
        return f"has {counted(found.lanes_closed, 'lane')} closed"
    if found.speed_kmh is not None:
        return f"is slowed to {found.speed_kmh:g} km/h"
    return "is closed" if found.travel_time is None else f"is slowed to at least {found.travel_time:g} seconds"


def _print(verb: str, found: Incident, json: bool) -> None:
    if json:
        return output.print_json(found)
    effect = _effect(found)
    if found.repeat:
        effect += f" at {output.cell(found.repeat)},"
    start = output.cell(found.starts_at)
    end = output.cell(found.ends_at) if found.ends_at else "it is removed"
    print(f"{verb} incident {found.id}: {output.cell(_place(found))} {effect} from {start} until {end}.")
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
    """Change an incident. A later --until extends it. To remove its end, give `--until never`."""
    changes = details.given
    if place:
        changes["place"] = place
    if closed:
        changes["travel_time"] = None
    if details.ends_at == "never":
        changes["ends_at"] = None
    if details.repeat == "":
        changes["repeat"] = None
    with on.open() as handle:
        _print("Changed", handle.update_incident(number, **changes), json)


@incident.command()
def end(
    on: OnNetwork, number: Number, at: Annotated[str | None, time_option("When it ends. Default: now.")] = None
) -> None:
    """End an incident. It stays in the record."""
    with on.open() as handle:
        ended = handle.end_incident(number, at)
    if ended is None or ended.ends_at == ended.starts_at:
        print(f"Called off incident {number}.")
    else:
        print(f"Incident {number} ends at {output.cell(ended.ends_at)}.")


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
    allow_empty: Annotated[
        bool, typer.Option("--allow-empty", help="Let a file without events end all the source's incidents.")
    ] = False,
    timezone: file_options.FileZone = None,
    crs: file_options.Crs = None,
    json: Json = False,
) -> None:
    """Make a source's incidents match its file: add and change those in it, and end the others."""
    options = table.read_options(timezone=timezone, crs=crs)
    content = sys.stdin.buffer if file == "-" else file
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
        output.print_unfit(report.unfit, report.notes, report.columns)
    if report.unfit and not report.added + report.changed + report.unchanged:
        raise InvalidInput("no incident fits; check the network, and that lon and lat are not swapped")


@incident.command("list")
def list_incidents(on: OnNetwork, json: Json = False) -> None:
    """List the incidents. One without a travel time is a closure."""
    with on.open() as handle:
        found = handle.incidents()
    with_problems = any(each.problem for each in found)
    rows = [_row(each, with_problems) for each in found]
    output.print_records(found if json else rows, json, "There are no incidents.")


def _row(found: Incident, with_problem: bool) -> dict[str, object]:
    row: dict[str, object] = {
        "id": found.id,
        "link": _place(found),
        "starts_at": found.starts_at,
        "ends_at": found.ends_at,
        "travel_time": found.travel_time,
        "note": found.note and found.note[:60],
        "repeat": found.repeat,
    }
    if with_problem:
        row["problem"] = found.problem
    return row


@incident.command()
def remove(on: OnNetwork, number: Number) -> None:
    """Delete an incident from the record, as if it had never been."""
    with on.open() as handle:
        handle.remove_incident(number)
    print(f"Removed incident {number}.")
