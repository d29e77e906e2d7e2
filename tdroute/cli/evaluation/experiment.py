"""The command that reruns the paper's experiment, and prints its tables."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnServer, Plot

if TYPE_CHECKING:
    from tdroute.evaluation.experiment.results import Experiment, Period

app = App()


@app.command(rich_help_panel="Evaluate")
def experiment(
    on: OnServer,
    alpha: Annotated[float, typer.Option(help="A new measurement's weight in the rolling average.")] = 0.4,
    interval: Annotated[int, typer.Option(metavar="S", help="Simulated seconds between recomputations.")] = 60,
    share: Annotated[
        float, typer.Option(help="The share of the main flow's drivers who follow the forecast, from 0 to 0.98.")
    ] = 0.02,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Rerun the paper's experiment, and print its Tables 1 to 4 beside the paper's."""
    from tdroute.evaluation import pictures
    from tdroute.evaluation.experiment.passes import experiment

    with output.progress("starting") as progress, on.connect() as database:
        result = experiment(database, alpha=alpha, interval=interval, share=share, progress=progress)
    if json:
        output.print_json(result)
    else:
        _print_tables(result)
    if plot:
        pictures.draw_experiment(result, plot)


def _by_minute(table: Sequence[tuple[int, int, str]]) -> list[str]:
    return [route for first, last, route in table for _ in range(first, last + 1)]


def _print_tables(result: "Experiment") -> None:
    from tdroute.evaluation.experiment import results, scenario

    frozen = _by_minute(scenario.PAPER_QUASI_DYNAMIC)
    planned = _by_minute(scenario.PAPER_ANTICIPATORY)
    both = results.periods(zip(frozen, planned, strict=True))
    _print_periods("Table 1: quasi-dynamic routes", result.quasi_dynamic, results.periods(zip(frozen)))
    _print_periods("Table 2: anticipatory routes", result.anticipatory, results.periods(zip(planned)))
    _print_periods("Table 3: quasi-dynamic / anticipatory routes", result.comparison, both)
    print("Table 4: mean trip time in minutes, for departures while the two disagree")
    rows = [
        (driver, times.vehicles, times.minutes, scenario.PAPER_MINUTES.get(driver), times.background_minutes)
        for driver, times in result.trip_times.items()
    ]
    output.print_table(("driver", "vehicles", "tdroute", "paper", "background_at_same_departures"), rows)
    print(f"\nThe forecast missed anticipatory trips by {result.forecast_error_minutes:.1f} minutes on average.")
    if (error := result.booked_error_minutes) is not None:
        print(f"The same vehicles drove booked routes in a pass of their own, and it missed those by {error:.1f}.")


def _print_periods(title: str, ours: Sequence["Period"], theirs: Sequence["Period"]) -> None:
    def cells(period: "Period | None") -> tuple[str, str]:
        if period is None:
            return "", ""
        agreed = len(period.routes) > 1 and len(set(period.routes)) == 1
        return f"{period.first}-{period.last}", f"agree: {period.routes[0]}" if agreed else " / ".join(period.routes)

    print(f"{title}, by minute of departure")
    rows = [(*cells(one), *cells(other)) for one, other in zip_longest(ours, theirs)]
    output.print_table(("minutes", "tdroute", "minutes", "paper"), rows)
    print()
