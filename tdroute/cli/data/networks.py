"""Importing, listing, configuring and dropping networks and subnetworks."""

from dataclasses import asdict
from typing import Annotated, Any, Literal

import typer

from tdroute.cli import file_options, output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, NetworkName, OnNetwork, OnServer, id_list, number_list
from tdroute.model.answers.reports import ImportReport
from tdroute.model.arguments import Waiting
from tdroute.model.errors import InvalidInput, counted
from tdroute.model.options import ReadOptions

app = App()
networks = App(no_args_is_help=True, help="List, configure and drop networks.")
subnetworks = App(no_args_is_help=True, help="Named selections of a network.")
app.add_typer(networks, name="networks", rich_help_panel="Networks")
app.add_typer(subnetworks, name="subnetworks", rich_help_panel="Networks")

Timezone = Annotated[str | None, typer.Option(metavar="TZ", help="The network's IANA time zone. It starts as UTC.")]
WaitingRule = Annotated[
    Waiting | None, typer.Option(help="Whether a vehicle may wait for a link to get faster. It starts as allowed.")
]
SliceSeconds = Annotated[
    int | None,
    typer.Option(metavar="S", help="The seconds between the instants at which costs are held. It starts as 300."),
]
SubnetworkName = Annotated[str, typer.Argument(metavar="NAME", help="The subnetwork's name.")]


@app.command("import", rich_help_panel="Networks")
def import_network(
    on: OnServer,
    network: NetworkName,
    table: file_options.TableOptions,
    path: Annotated[
        str | None,
        typer.Argument(
            metavar="PATH",
            help="An OSM file, a GIS layer, a table or folder of tables, TNTP, SUMO, or a URL for --edges.",
        ),
    ] = None,
    edges: Annotated[
        str | None, typer.Option(metavar="SQL", help="A pgRouting edge query, read from PATH or tdroute's database.")
    ] = None,
    timezone: Timezone = None,
    waiting: WaitingRule = None,
    slice_seconds: SliceSeconds = None,
    replace: Annotated[bool, typer.Option("--replace", help="Replace it, keeping history and tree sets.")] = False,
    length_unit: file_options.Length = None,
    time_unit: file_options.Time = None,
    crs: file_options.Crs = None,
    two_way: file_options.TwoWay = None,
    join_m: file_options.JoinMetres = None,
    dry_run: file_options.DryRun = False,
    json: Json = False,
) -> None:
    """Import a network, all or nothing."""
    if path is None and edges is None:
        raise InvalidInput("give the PATH of a network, or a pgRouting query with --edges")
    options = table.read_options(length_unit=length_unit, time_unit=time_unit, crs=crs, two_way=two_way, join_m=join_m)
    if dry_run:
        settings = _given(timezone=timezone, waiting=waiting, slice_seconds=slice_seconds)
        return _preview(on, network, path, edges, settings, options, json)
    with output.progress("reading") as progress, on.connect() as database:
        report = database.import_network(
            network,
            path,
            edges=edges,
            timezone=timezone,
            waiting=waiting,
            slice_seconds=slice_seconds,
            replace=replace,
            options=options,
            progress=progress,
        ).import_report
    assert report is not None
    if json:
        output.print_json(report)
    else:
        _print_import(f"Imported {network}", report)


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _preview(
    on: OnServer,
    network: str,
    path: str | None,
    edges: str | None,
    settings: dict[str, Any],
    options: ReadOptions,
    json: bool,
) -> None:
    from tdroute.service import previews

    with output.progress("reading") as progress, on.connect() as database:
        report, rows = previews.of_network(
            database, network, previews.ImportRequest(path, edges, settings, options, progress)
        )
    if json:
        output.print_json(asdict(report) | {"first_rows": rows})
    else:
        _print_import(f"Would import {network}", report)
        file_options.print_first_rows(rows)


def _print_import(opening: str, report: ImportReport) -> None:
    counts = {
        "node": report.nodes,
        "zone": report.zones,
        "link": report.links,
        "turn rule": report.turn_rules,
        "cost point": report.cost_points,
    }
    print(f"{opening} from {report.format}: {', '.join(counted(n, what) for what, n in counts.items() if n)}.")
    percent = 1000 * report.connected_nodes // report.nodes / 10  # rounded down, so that 100% means all
    print(f"The largest part that is connected both ways has {counted(report.connected_nodes, 'node')} ({percent}%).")
    output.print_notes(report.notes, report.columns)


@app.command(rich_help_panel="Networks")
def export(
    on: OnNetwork, folder: Annotated[str, typer.Argument(metavar="FOLDER", help="A new or empty folder.")]
) -> None:
    """Write a network's roads, costs and settings as CSV files that `tdroute import` reads."""
    with output.progress("writing"), on.open() as handle:
        names = handle.export(folder)
    print(f"Wrote {', '.join(names)} to {folder}.")


@networks.command("list")
def list_networks(on: OnServer, json: Json = False) -> None:
    """List the networks with their sizes and settings."""
    from tdroute.service import administration

    with on.connect() as database:
        rows = administration.describe_networks(database)
    shown = rows if json else list(map(_in_full, rows))
    output.print_records(shown, json, "There are no networks; try `tdroute demo` or `tdroute import`.")


def _in_full(settings: dict[str, Any]) -> dict[str, Any]:
    """A table would round them to one decimal."""
    return {name: f"{value:g}" if isinstance(value, float) else value for name, value in settings.items()}


@networks.command("set")
def set_settings(
    on: OnNetwork,
    timezone: Timezone = None,
    waiting: WaitingRule = None,
    slice_seconds: SliceSeconds = None,
    alpha: Annotated[
        float | None, typer.Option(help="A new measurement's weight in the rolling average. It starts as 0.4.")
    ] = None,
    retention_days: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Delete older measurements. 0 keeps all.")
    ] = None,
    scheduled: Annotated[bool | None, typer.Option(help="Whether `tdroute run` works on it. It starts as yes.")] = None,
    driving_side: Annotated[
        Literal["left", "right", "none"] | None,
        typer.Option(help="The side that traffic keeps to. If one is set, turns take time and U-turns are limited."),
    ] = None,
    position_retention_days: Annotated[
        int | None, typer.Option(metavar="DAYS", help="Delete older GPS positions. 0 keeps all.")
    ] = None,
    holidays: Annotated[
        str | None,
        typer.Option(
            metavar="US-CA,DATE",
            help="A country or region whose holidays count, and any other dates. The word none removes them.",
        ),
    ] = None,
    guided_share: Annotated[
        float | None, typer.Option(metavar="SHARE", help="The share of all traffic that is booked. It starts as 0.")
    ] = None,
    max_gap_seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="How much slower than the fastest a booked route may be. It starts as 300."),
    ] = None,
    stop_after_seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="A vehicle that stands for so many seconds is at a stop. It starts as 120."),
    ] = None,
) -> None:
    """Change a network's settings, and print them."""
    changes = _given(
        timezone=timezone,
        waiting=waiting,
        slice_seconds=slice_seconds,
        alpha=alpha,
        scheduled=scheduled,
        guided_share=guided_share,
        max_gap_seconds=max_gap_seconds,
        stop_after_seconds=stop_after_seconds,
    )
    if driving_side is not None:
        changes["driving_side"] = None if driving_side == "none" else driving_side
    if position_retention_days is not None:
        changes["position_retention_days"] = position_retention_days or None
    if holidays is not None:
        changes["holidays"] = None if holidays == "none" else holidays
    if retention_days is not None:
        changes["retention_days"] = retention_days or None
    with on.open() as handle:
        settings = handle.configure(**changes) if changes else handle.settings
    output.print_records([_in_full(asdict(settings))])


@networks.command("drop")
def drop_network(on: OnNetwork) -> None:
    """Delete a network with its costs, measurement history and trees."""
    with on.connect() as database:
        database.drop_network(on.network)
    print(f"Dropped network {on.network}.")


@subnetworks.command("add")
def add_subnetwork(
    on: OnNetwork,
    name: SubnetworkName,
    nodes: Annotated[str | None, typer.Option(metavar="ID,ID|@FILE", help="Links between these nodes.")] = None,
    links: Annotated[str | None, typer.Option(metavar="ID,ID|@FILE", help="These links.")] = None,
    bbox: Annotated[str | None, typer.Option(metavar="W,S,E,N", help="Links with both ends in this box.")] = None,
    road_classes: Annotated[str | None, typer.Option(metavar="A,B", help="Links of these classes.")] = None,
) -> None:
    """Store a subnetwork. It has the links that meet every criterion given."""
    with on.open() as handle:
        handle.add_subnetwork(
            name,
            nodes=None if nodes is None else id_list(nodes),
            links=None if links is None else id_list(links),
            bbox=None if bbox is None else number_list(bbox, "10.1,56.1,10.3,56.2"),
            road_classes=None if road_classes is None else id_list(road_classes),
        )
    print(f"Added subnetwork {name}.")


@subnetworks.command("list")
def list_subnetworks(on: OnNetwork, json: Json = False) -> None:
    """List a network's subnetworks."""
    with on.open() as handle:
        output.print_records(handle.subnetworks(), json, "There are no subnetworks.")


@subnetworks.command("drop")
def drop_subnetwork(on: OnNetwork, name: SubnetworkName) -> None:
    """Forget a subnetwork. Its links stay in the network."""
    with on.open() as handle:
        handle.drop_subnetwork(name)
    print(f"Dropped subnetwork {name}.")
