"""tdroute track, match, forget-vehicle and segments."""

from collections.abc import Mapping
from typing import Annotated

import typer

from tdroute.cli import file_options, output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnNetwork, Saving
from tdroute.model.errors import counted

app = App()
segments = App(no_args_is_help=True, help="A provider's segments, laid on the roads.")
app.add_typer(segments, name="segments", rich_help_panel="Traffic")

Positions = Annotated[str, typer.Argument(metavar="FILE", help="A file or a folder of positions.")]
_SHOWN = 20


def _dropped(counts: Mapping[str, int]) -> str:
    return f"; dropped {', '.join(f'{count:,} {cause}' for cause, count in counts.items())}" if counts else ""


@app.command(rich_help_panel="Traffic")
def track(
    on: OnNetwork,
    file: Positions,
    table: file_options.TableOptions,
    strict: file_options.Strict = False,
    timezone: file_options.FileZone = None,
    crs: file_options.Crs = None,
    dry_run: file_options.DryRun = False,
    json: Json = False,
) -> None:
    """Store GPS positions, match them to the roads, and add the link times to the history. Or store trips."""
    if dry_run:
        return file_options.preview(on, "positions", file, table.read_options(timezone=timezone, crs=crs), json, strict)
    with output.progress("reading") as progress, on.open() as handle:
        report = handle.track(
            file, strict=strict, options=table.read_options(timezone=timezone, crs=crs), progress=progress
        )
    unusable = sum(report.unusable.values())
    if json:
        output.print_json(report)
    else:
        stored = counted(report.trips, "trip") if report.trips else counted(report.stored, "position")
        if report.stored > report.trips > 0:
            stored += f" and {counted(report.stored - report.trips, 'position')}"
        print(f"Stored {stored}; {report.repeated:,} already there, {unusable:,} unusable.")
        output.print_unusable(report.unusable, report.examples)
        if report.stored > report.trips or not report.trips:
            added = counted(report.link_times, "link time")
            print(f"Matched {report.matched:,}{_dropped(report.dropped)}. Added {added}.")
        if report.untimed:
            causes = ", ".join(f"{cause} ({count:,})" for cause, count in report.untimed.items())
            print(f"Links driven without a time: {causes}.")
        output.print_notes(report.notes, report.columns)
    if unusable and not report.stored + report.repeated:
        output.note("error: no row was usable; check the columns")
        raise typer.Exit(1)


@app.command(rich_help_panel="Traffic")
def match(
    on: OnNetwork,
    source: Positions,
    table: file_options.TableOptions,
    saving: Saving,
    timezone: file_options.FileZone = None,
    crs: file_options.Crs = None,
    json: Json = False,
) -> None:
    """Show the routes that GPS positions were driven on. Nothing is stored."""
    with output.progress("reading") as progress, on.open() as handle:
        routes = handle.match(source, options=table.read_options(timezone=timezone, crs=crs), progress=progress)
        if routes:
            saving.save(handle, routes)
    if json:
        output.print_json(
            [
                {"vehicle_id": name} | output.route_fields(route)
                for name, route in zip(routes.vehicles, routes, strict=True)
            ]
        )
    elif routes:
        rows = zip(routes.vehicles, routes, strict=True)
        output.print_table(
            ("vehicle_id", "depart_at", "seconds", "metres", "links"),
            [(name, route.depart_at, route.travel_time, route.length_m, len(route.links)) for name, route in rows],
        )
    for line in (
        f"Matched {counted(routes.matched, 'position')}{_dropped(routes.dropped)}.",
        *routes.columns,
        *routes.notes,
    ):
        output.note(line)
    if not routes:
        output.note("error: nothing could be matched; check the network, and that lon and lat are not swapped")
        raise typer.Exit(1)


@app.command("forget-vehicle", rich_help_panel="Traffic")
def forget_vehicle(on: OnNetwork, vehicle: Annotated[str, typer.Argument(metavar="VEHICLE", help="Its id.")]) -> None:
    """Delete a vehicle's positions. Its link times name no vehicle, and stay."""
    with on.open() as handle:
        print(f"Deleted {counted(handle.forget_vehicle(vehicle), 'position')}.")


@segments.command("import")
def import_segments(
    on: OnNetwork,
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A layer or table of segment_id with a line or both ends.")
    ],
    table: file_options.TableOptions,
    length_unit: file_options.Length = None,
    crs: file_options.Crs = None,
    dry_run: file_options.DryRun = False,
    json: Json = False,
) -> None:
    """Lay a provider's segments on the roads, so that feeds, costs and incidents can name them."""
    options = table.read_options(length_unit=length_unit, crs=crs)
    if dry_run:
        return file_options.preview(on, "segments", file, options, json)
    with output.progress("reading") as progress, on.open() as handle:
        report = handle.import_segments(file, options=options, progress=progress)
    if json:
        output.print_json(report)
    else:
        laid, links = counted(report.laid, "segment"), counted(report.links, "link")
        print(f"Laid {laid} on {links}; {len(report.unfit):,} do not fit.")
        for name, cause in list(report.unfit.items())[:_SHOWN]:
            print(f"  {output.cell(name)}: {cause}")
        output.print_notes(
            report.notes + ["--json lists all that do not fit"] * (len(report.unfit) > _SHOWN), report.columns
        )
    if not report.laid:
        output.note("error: no segment fits; check the network, and that lon and lat are not swapped")
        raise typer.Exit(1)
