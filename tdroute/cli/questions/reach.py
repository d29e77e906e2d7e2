"""The commands that ask about many places at once: matrix, reachable and isochrones."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import (
    ArriveBy,
    DepartingDriver,
    Json,
    OnNetwork,
    Origin,
    Saving,
    number_list,
    place_list,
    time_option,
)

if TYPE_CHECKING:
    from tdroute.model.arrays import Floats

app = App()
_UPPER_BOUNDS = "Some of these times are not proved: waiting is forbidden and a link breaks FIFO."
_PLACES = "ID,ID, or points as in '@10.1,56.2;@10.3,56.1', or @FILE with a place on each line."


@app.command(rich_help_panel="Ask")
def matrix(
    on: OnNetwork,
    origins: Annotated[str, typer.Argument(metavar="ORIGINS", help=_PLACES)],
    destinations: Annotated[str, typer.Argument(metavar="DESTINATIONS", help="Written like ORIGINS.")],
    question: DepartingDriver,
    arrive_by: ArriveBy = None,
    until: Annotated[str | None, time_option("Give the mean over the departures until then.")] = None,
    expected: Annotated[bool, typer.Option("--expected", help="Give door-to-door times.")] = False,
    lengths: Annotated[bool, typer.Option("--lengths", help="Give the routes' metres too.")] = False,
    json: Json = False,
) -> None:
    """Find the travel time in seconds from each origin to each destination."""
    with on.open() as handle:
        sides = place_list(origins), place_list(destinations)
        found = handle.matrix(
            *sides, arrive_by=arrive_by, until=until, expected=expected, lengths=lengths, **question.keywords
        )
    seconds = _cells(found.travel_times)
    metres = None if found.lengths_m is None else _cells(found.lengths_m)
    for cause in found.unsnapped.values():
        output.note(f"warning: {cause}")
    if json:
        output.print_json(vars(found) | {"travel_times": seconds, "lengths_m": metres})
        return

    def print_cells(corner: str, cells: list[list[float | None]]) -> None:
        rows = [[origin, *row] for origin, row in zip(found.origins, cells, strict=True)]
        output.print_table([corner, *map(output.cell, found.destinations)], rows)

    if seconds:
        print_cells("from \\ to", seconds)
    if metres:
        print()
        print_cells("metres", metres)
    if lengths and metres is None:
        output.note("The network lacks the lengths of these routes.")
    if not found.optimal:
        output.note(_UPPER_BOUNDS)


def _cells(values: "Floats") -> list[list[float | None]]:
    return [[None if math.isinf(cell) else cell for cell in row] for row in values.tolist()]


@app.command(rich_help_panel="Ask")
def reachable(
    on: OnNetwork,
    origin: Origin,
    question: DepartingDriver,
    saving: Saving,
    seconds: Annotated[float | None, typer.Argument(metavar="[SECONDS]", help="The budget. Default: none.")] = None,
    arrive_by: ArriveBy = None,
    json: Json = False,
) -> None:
    """List the nodes that are reached within a time budget, nearest first.

    With --arrive-by, the trips lead to FROM.
    """
    with on.open() as handle:
        tree = handle.reachable(origin, seconds, arrive_by=arrive_by, **question.keywords)
        saving.save(handle, tree)
    output.print_tree(tree, json, saving.path)
    if not tree.optimal:
        output.note(_UPPER_BOUNDS)


@app.command(rich_help_panel="Ask")
def isochrones(
    on: OnNetwork,
    origin: Origin,
    seconds: Annotated[str, typer.Argument(metavar="SECONDS", help="One budget or several, as in 300,600.")],
    question: DepartingDriver,
    saving: Saving,
    arrive_by: ArriveBy = None,
    json: Json = False,
) -> None:
    """Give the areas that can be reached within time budgets, as GeoJSON. With --arrive-by, the trips lead to FROM."""
    with on.open() as handle:
        areas = handle.isochrones(origin, number_list(seconds, "300,600"), arrive_by=arrive_by, **question.keywords)
        saving.save(handle, areas)
    if saving.path and not json:
        print(f"Saved the areas to {saving.path}.")
    else:
        output.print_json(areas)
