"""tdroute backtest"""

from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.common import Json, OnNetwork, Plot, time_option
from tdroute.cli.groups import App
from tdroute.model.errors import InvalidInput, quoted

app = App()


@app.command(rich_help_panel="Evaluate")
def backtest(
    on: OnNetwork,
    start: Annotated[str, time_option("Learn from before this, and drive after it.", "--from")],
    end: Annotated[str, time_option("The end of the trips' period.", "--until")],
    hours: Annotated[str | None, typer.Option(metavar="7-9,15-17", help="Depart in these local hours.")] = None,
    weekdays: Annotated[bool, typer.Option("--weekdays", help="Depart Monday to Friday only.")] = False,
    trips: Annotated[int, typer.Option(metavar="N", help="How many random trips.")] = 2000,
    seed: Annotated[int, typer.Option(metavar="S", help="Picks the trips.")] = 0,
    percentiles: Annotated[bool, typer.Option("--percentiles", help="Test the 90th percentile too.")] = False,
    plot: Plot = None,
    json: Json = False,
) -> None:
    """Compare the kinds of driver on the network's own history. Nothing stored changes."""
    from tdroute.evaluation.backtest import backtest
    from tdroute.evaluation.pictures import draw_backtest

    spans = None if hours is None else _hours(hours)
    with output.progress("loading") as progress, on.open() as handle:
        result = backtest(
            handle,
            start,
            end,
            hours=spans,
            weekdays=weekdays,
            trips=trips,
            seed=seed,
            percentiles=percentiles,
            progress=progress,
        )
    if plot:
        draw_backtest(result, plot)
    if json:
        output.print_json(result)
        return
    print(f"{result.trips:,} trips from {result.start:%Y-%m-%d %H:%M} to {result.end:%Y-%m-%d %H:%M}.", end=" ")
    print("Seconds, with 95% confidence intervals.")
    measures = ("mean_travel_time", "regret", "eta_error")
    rows = [
        [mode, *("{:.1f} ({:.1f} to {:.1f})".format(getattr(s, m), *getattr(s, f"{m}_ci")) for m in measures)]
        for mode, s in result.modes.items()
    ]
    output.print_table(("mode", *measures), rows)
    ours, frozen = result.modes["anticipatory"], result.modes["quasi-dynamic"]
    if frozen.regret and frozen.eta_error:
        print(f"Anticipatory over quasi-dynamic: regret {ours.regret / frozen.regret:.3f},", end=" ")
        print(f"ETA error {ours.eta_error / frozen.eta_error:.3f}.")
    if result.p90_held is not None:
        print(f"The 90th percentile held on {result.p90_held:.1%} of anticipatory trips.")


def _hours(text: str) -> list[tuple[float, float]]:
    try:
        return [(_hour(low), _hour(high)) for low, high in (span.split("-") for span in text.split(","))]
    except ValueError:
        raise InvalidInput(f"cannot read --hours {quoted(text)}; write it as 7-9,15:30-17") from None


def _hour(text: str) -> float:
    hour, _, minute = text.partition(":")
    return float(hour) + float(minute or 0) / 60
