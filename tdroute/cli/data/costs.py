"""The commands for measurements and costs: measure, remove-measurements, learn and costs."""

import math
from typing import Annotated

import typer

from tdroute.cli import file_options, output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import AsOf, Json, OnNetwork, Plot, id_list, time_option
from tdroute.model.errors import InvalidInput, counted

app = App()
costs = App(no_args_is_help=True, help="Import costs into a network, and look at them.")
app.add_typer(costs, name="costs", rich_help_panel="Traffic")

File = Annotated[str, typer.Argument(metavar="FILE", help="A table: CSV, Parquet or a workbook, zipped or not.")]
Link = Annotated[str, typer.Argument(metavar="LINK", help="The id of a link or of a segment.")]


@app.command(rich_help_panel="Traffic")
def measure(
    on: OnNetwork,
    file: File,
    table: file_options.TableOptions,
    strict: file_options.Strict = False,
    timezone: file_options.FileZone = None,
    observed_at: file_options.ObservedAt = None,
    time_unit: file_options.Time = None,
    dry_run: file_options.DryRun = False,
    json: Json = False,
) -> None:
    """Add measured travel times or speeds to the history, from a table, an OSRM speed file or SUMO."""
    options = table.read_options(timezone=timezone, observed_at=observed_at, time_unit=time_unit)
    if dry_run:
        return file_options.preview(on, "measurements", file, options, json, strict)
    with output.progress("reading") as progress, on.open() as handle:
        report = handle.record(file, strict=strict, options=options, progress=progress)
    unusable = sum(report.unusable.values())
    if json:
        output.print_json(report)
    else:
        stored = counted(report.stored, "measurement")
        print(f"Stored {stored}; {report.repeated:,} already there, {unusable:,} unusable.")
        if report.closed:
            print(f"A speed of 0 closed {counted(report.closed, 'link')}; `tdroute incident list` shows them.")
        output.print_unusable(report.unusable, report.examples)
        output.print_notes(report.notes, report.columns)
    if unusable and not report.stored + report.repeated + report.closed:
        raise InvalidInput("no row was usable; check the network, the columns and the link ids")


@app.command("remove-measurements", rich_help_panel="Traffic")
def remove_measurements(
    on: OnNetwork,
    start: Annotated[str, time_option("The first instant to remove.", "--from")],
    end: Annotated[str, time_option("The end of the period, which is not included.", "--until")],
    links: Annotated[str | None, typer.Option(metavar="ID,ID|@FILE", help="Only these links. Default: all.")] = None,
) -> None:
    """Delete wrong measurements from the history."""
    with on.open() as handle:
        removed = handle.remove_measurements(start, end, links=None if links is None else id_list(links))
    print(f"Removed {counted(removed, 'measurement')}.")


@app.command(rich_help_panel="Traffic")
def learn(
    on: OnNetwork,
    until: Annotated[str | None, time_option("Learn only from before this instant.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace imported weeks and distributions too.")
    ] = False,
    json: Json = False,
) -> None:
    """Learn each link's typical week and distributions from the history."""
    with output.progress("learning") as progress, on.open() as handle:
        report = handle.learn(until, overwrite=overwrite, progress=progress)
    if json:
        output.print_json(report)
        return
    period = f"{report.first:%Y-%m-%d} to {report.last:%Y-%m-%d}"
    inferred = counted(report.inferred, "link")
    by_ends = f"the ends of {counted(report.trips_by_ends, 'trip')}"
    if not report.measurements and report.trips_by_ends:
        print(f"Learned {inferred} from {by_ends}, {period}.")
    else:
        print(f"Learned {counted(report.links, 'link')} from {counted(report.measurements, 'measurement')}, {period}.")
        if report.inferred:
            also = f", and from {by_ends}" if report.trips_by_ends else ""
            print(f"Inferred {inferred} without measurements from roads like them{also}.")
    if report.trips:
        print(f"Fitted expected_time to {counted(report.trips, 'recorded trip')}.")
    if report.kept_imported:
        print(f"Kept the imported week of {counted(report.kept_imported, 'link')}; --overwrite replaces it.")


@costs.command("import")
def import_costs(
    on: OnNetwork,
    file: File,
    table: file_options.TableOptions,
    timezone: file_options.FileZone = None,
    time_unit: file_options.Time = None,
    dry_run: file_options.DryRun = False,
    json: Json = False,
) -> None:
    """Import a typical week, a dated forecast, distributions or Mapbox typical speeds, all or nothing."""
    options = table.read_options(timezone=timezone, time_unit=time_unit)
    if dry_run:
        return file_options.preview(on, "costs", file, options, json)
    with output.progress("reading") as progress, on.open() as handle:
        report = handle.import_costs(file, options=options, progress=progress)
    if json:
        output.print_json(report)
        return
    kinds = {"a typical week": report.typical, "a dated forecast": report.dated, "distributions": report.distributions}
    imported = [f"{kind} for {counted(count, 'link')}" for kind, count in kinds.items() if count]
    print(f"Imported {' and '.join(imported) or 'nothing'}.")
    output.print_notes(report.notes, report.columns)


@costs.command()
def show(
    on: OnNetwork,
    link: Link,
    at: Annotated[str | None, time_option("When the link is entered. Default: now.")] = None,
    as_of: AsOf = None,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Print a link's travel time at an instant, layer by layer. --plot draws the hours around it."""
    with on.open() as handle:
        cost = handle.explain_cost(link, at, as_of=as_of)
        if plot:
            handle.plot_link(link, plot, at, as_of=as_of)
    layers = {name: None if math.isinf(seconds) else seconds for name, seconds in cost.layers.items()}
    seconds = None if math.isinf(cost.travel_time) else cost.travel_time
    if json:
        output.print_json({"link": link, "travel_time": seconds, "source": cost.source, "layers": layers})
        return
    print("closed" if seconds is None else output.duration(seconds))
    print(f"Source: {cost.source}")
    rows = []
    before = None
    for name, after in layers.items():
        change = after - before if after and before else 0
        rows.append((name, after, f"{change:+.1f}" if abs(change) >= 0.05 else None))
        before = after
    output.print_table(("layer", "seconds", "change"), rows)
