"""tdroute matrix and reachable."""

import math
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.common import DepartingDriver, Json, OnNetwork, Origin, Saving, id_list
from tdroute.cli.groups import App

app = App()
_UPPER_BOUNDS = "Some of these times are upper bounds: waiting is forbidden and a link breaks FIFO."


@app.command(rich_help_panel="Ask")
def matrix(
    on: OnNetwork,
    origins: Annotated[str, typer.Argument(metavar="ORIGINS", help="ID,ID, or @FILE with a place on each line.")],
    destinations: Annotated[str, typer.Argument(metavar="DESTINATIONS", help="The same.")],
    question: DepartingDriver,
    json: Json = False,
) -> None:
    """Seconds from each origin to each destination, solved now."""
    with on.open() as handle:
        found = handle.matrix(id_list(origins), id_list(destinations), **question.keywords)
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
    on: OnNetwork,
    origin: Origin,
    question: DepartingDriver,
    saving: Saving,
    seconds: Annotated[float | None, typer.Argument(metavar="[SECONDS]", help="The budget. Default: none.")] = None,
    json: Json = False,
) -> None:
    """The nodes within a time budget, nearest first, solved now."""
    with on.open() as handle:
        tree = handle.reachable(origin, seconds, **question.keywords)
        saving.save(handle, tree)
    output.print_tree(tree, json, saving.path)
    if not tree.optimal:
        output.note(_UPPER_BOUNDS)
