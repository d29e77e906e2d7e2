"""tdroute matrix and reachable."""

import math
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.common import (
    AsOf,
    DatabaseUrl,
    DepartAt,
    Json,
    ModeOption,
    NetworkName,
    Origin,
    Output,
    Plot,
    SubnetworkOption,
    id_list,
    open_network,
    save,
)

app = typer.Typer()
_UPPER_BOUNDS = "Some of these times are upper bounds: waiting is forbidden and a link breaks FIFO."


@app.command(rich_help_panel="Ask")
def matrix(
    context: typer.Context,
    network: NetworkName,
    origins: Annotated[str, typer.Argument(metavar="ORIGINS", help="ID,ID, or @FILE with a place on each line.")],
    destinations: Annotated[str, typer.Argument(metavar="DESTINATIONS", help="The same.")],
    depart_at: DepartAt = None,
    mode: ModeOption = "anticipatory",
    subnetwork: SubnetworkOption = None,
    as_of: AsOf = None,
    json: Json = False,
    database_url: DatabaseUrl = None,
) -> None:
    """Seconds from each origin to each destination, solved now."""
    with open_network(context, network) as handle:
        found = handle.matrix(
            id_list(origins), id_list(destinations), depart_at=depart_at, mode=mode, subnetwork=subnetwork, as_of=as_of
        )
    seconds = [[None if math.isinf(cell) else cell for cell in row] for row in found.travel_times.tolist()]
    if json:
        output.print_json(vars(found) | {"travel_times": seconds})
        return
    header = ["from \\ to", *map(output.cell, found.destinations)]
    output.print_table(header, [[origin, *row] for origin, row in zip(found.origins, seconds, strict=True)])
    if not found.optimal:
        output.note(_UPPER_BOUNDS)


@app.command(rich_help_panel="Ask")
def reachable(
    context: typer.Context,
    network: NetworkName,
    origin: Origin,
    seconds: Annotated[float | None, typer.Argument(metavar="[SECONDS]", help="The budget. Default: none.")] = None,
    depart_at: DepartAt = None,
    mode: ModeOption = "anticipatory",
    subnetwork: SubnetworkOption = None,
    as_of: AsOf = None,
    file: Output = None,
    plot: Plot = None,
    json: Json = False,
    database_url: DatabaseUrl = None,
) -> None:
    """The nodes within a time budget, nearest first, solved now."""
    with open_network(context, network) as handle:
        tree = handle.reachable(origin, seconds, depart_at=depart_at, mode=mode, subnetwork=subnetwork, as_of=as_of)
        save(handle, tree, file, plot)
    output.print_tree(tree, json, file or plot)
    if not tree.optimal:
        output.note(_UPPER_BOUNDS)
