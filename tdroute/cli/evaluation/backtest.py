"""The command that scores the kinds of driver on a network's own history."""

from typing import TYPE_CHECKING, Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Json, OnNetwork, Plot, time_option
from tdroute.model.errors import InvalidInput, counted, quoted

if TYPE_CHECKING:
    from tdroute import Backtest

app = App()


@app.command(rich_help_panel="Evaluate")
def backtest(
    on: OnNetwork,
    start: Annotated[
        str, time_option("The start of the trips' period. The planner learns from what came before.", "--from")
    ],
    end: Annotated[str, time_option("The end of the trips' period.", "--until")],
    hours: Annotated[str | None, typer.Option(metavar="7-9,15-17", help="Depart in these local hours.")] = None,
    weekdays: Annotated[bool, typer.Option("--weekdays", help="Depart Monday to Friday only.")] = False,
    trips: Annotated[int, typer.Option(metavar="N", help="How many random trips.")] = 2000,
    seed: Annotated[int, typer.Option(metavar="S", help="The seed for drawing the trips.")] = 0,
    percentiles: Annotated[bool, typer.Option("--percentiles", help="Test the 90th percentile too.")] = False,
    hide: Annotated[
        float, typer.Option(metavar="SHARE", help="Hide the measurements of this share of the links from the planner.")
    ] = 0,
    recorded: Annotated[bool, typer.Option("--recorded", help="Score expected_time on the tracked trips.")] = False,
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
            hide=hide,
            recorded=recorded,
            progress=progress,
        )
    if plot:
        draw_backtest(result, plot)
    if json:
        output.print_json(result)
        return
    print(f"{result.trips:,} trips from {result.start:%Y-%m-%d %H:%M} to {result.end:%Y-%m-%d %H:%M}.", end=" ")
    print("Seconds, with 95% confidence intervals.")
    if result.recorded:
        _print_recorded(result)
    else:
        _print_modes(result)
        _print_details(result)


def _with_interval(mean: float, interval: tuple[float, float]) -> str:
    low, high = interval
    return f"{mean:.1f} ({low:.1f} to {high:.1f})"


def _print_recorded(result: "Backtest") -> None:
    rows = [
        (name, _with_interval(score.eta_error, score.eta_error_ci), f"{score.median_ratio:.3f}")
        for name, score in result.recorded.items()
    ]
    output.print_table(("estimate", "eta_error", "median_ratio"), rows)
    if result.left_out:
        print(f"Left out {counted(result.left_out, 'trip')} with an end off the map.")


def _print_details(result: "Backtest") -> None:
    if result.left_out:
        print(f"Left out {counted(result.left_out, 'trip')} with a link that was not measured within 30 minutes.")
    if result.hidden_links:
        print(f"Hid {counted(result.hidden_links, 'link')} from the planner.")
    modes = ("quasi-dynamic", "anticipatory")
    print("\nBy hour of departure:")
    header = ["hour", "trips"]
    for measure in ("regret", "ETA error"):
        header += [f"{measure}, {mode}" for mode in modes]
    by_hour = []
    for score in result.by_hour:
        regrets = [score.regret[mode] for mode in modes]
        eta_errors = [score.eta_error[mode] for mode in modes]
        by_hour.append((score.hour, score.trips, *regrets, *eta_errors))
    output.print_table(header, by_hour)
    print("\nMean error of a link's time:")
    rows = [(minutes, *errors.values()) for minutes, errors in result.link_errors.items()]
    output.print_table(("minutes ahead", "static", *modes), rows)


def _print_modes(result: "Backtest") -> None:
    rows = [
        (
            mode,
            _with_interval(score.mean_travel_time, score.mean_travel_time_ci),
            _with_interval(score.regret, score.regret_ci),
            _with_interval(score.eta_error, score.eta_error_ci),
        )
        for mode, score in result.modes.items()
    ]
    output.print_table(("mode", "mean_travel_time", "regret", "eta_error"), rows)
    ours, frozen = result.modes["anticipatory"], result.modes["quasi-dynamic"]
    if frozen.regret and frozen.eta_error:
        print(f"Anticipatory over quasi-dynamic: regret {ours.regret / frozen.regret:.3f},", end=" ")
        print(f"ETA error {ours.eta_error / frozen.eta_error:.3f}.")
    if result.p90_held is not None:
        print(f"The 90th percentile held on {result.p90_held:.1%} of anticipatory trips.")


def _hours(text: str) -> list[tuple[float, float]]:
    spans = [span.split("-") for span in text.split(",")]
    try:
        return [(_hour(low), _hour(high)) for low, high in spans]
    except ValueError:
        raise InvalidInput(f"cannot read --hours {quoted(text)}; write it as 7-9,15:30-17") from None


def _hour(text: str) -> float:
    hour, _, minute = text.partition(":")
    return float(hour) + float(minute or 0) / 60
