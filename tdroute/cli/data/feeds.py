"""The commands for GPS positions and providers' segments: track, match, forget-vehicle and segments."""

from collections.abc import Mapping
from typing import Annotated

import typer

from tdroute.cli import file_options, output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnNetwork, Saving
from tdroute.model.errors import InvalidInput, counted

app = App()
segments = App(no_args_is_help=True, help="A provider's segments, laid on the roads.")
app.add_typer(segments, name="segments", rich_help_panel="Traffic")

Positions = Annotated[str, typer.Argument(metavar="FILE", help="A file or a folder of positions.")]


def _dropped(counts: Mapping[str, int]) -> str:
    causes = ", ".join(f"{count:,} {cause}" for cause, count in counts.items())
    return f"; dropped {causes}" if causes else ""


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
    """Store GPS positions, match them to the roads, and add the link times to the history.

    It also stores trips of which only the start and the end are known, for `tdroute learn`.
    """
    options = table.read_options(timezone=timezone, crs=crs)
    if dry_run:
        return file_options.preview(on, "positions", file, options, json, strict)
    with output.progress("reading") as progress, on.open() as handle:
        report = handle.track(file, strict=strict, options=options, progress=progress)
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
        raise InvalidInput("no row was usable; check the columns")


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
    by_vehicle = list(zip(routes.vehicles, routes, strict=True))
    if json:
        output.print_json([{"vehicle_id": name} | output.route_fields(route) for name, route in by_vehicle])
    elif routes:
        output.print_table(
            ("vehicle_id", "depart_at", "seconds", "metres", "links"),
            [(name, each.depart_at, each.travel_time, each.length_m, len(each.links)) for name, each in by_vehicle],
        )
    output.note(f"Matched {counted(routes.matched, 'position')}{_dropped(routes.dropped)}.")
    for columns in routes.columns:
        output.note(f"Read {columns}")
    for note in routes.notes:
        output.note(note)
    if not routes:
        raise InvalidInput("nothing could be matched; check the network, and that lon and lat are not swapped")


@app.command("forget-vehicle", rich_help_panel="Traffic")
def forget_vehicle(on: OnNetwork, vehicle: Annotated[str, typer.Argument(metavar="VEHICLE", help="Its id.")]) -> None:
    """Delete a vehicle's positions. Its link times name no vehicle, and stay."""
    with on.open() as handle:
        print(f"Deleted {counted(handle.forget_vehicle(vehicle), 'position')}.")


@segments.command("import")
def import_segments(
    on: OnNetwork,
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A layer or a table. Each row has a segment_id, and a line or its two ends."
        ),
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
        output.print_unfit(report.unfit, report.notes, report.columns)
    if not report.laid:
        raise InvalidInput("no segment fits; check the network, and that lon and lat are not swapped")
