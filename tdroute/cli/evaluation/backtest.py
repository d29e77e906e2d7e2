"""tdroute backtest"""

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
    start: Annotated[str, time_option("Learn from before this, and drive after it.", "--from")],
    end: Annotated[str, time_option("The end of the trips' period.", "--until")],
    hours: Annotated[str | None, typer.Option(metavar="7-9,15-17", help="Depart in these local hours.")] = None,
    weekdays: Annotated[bool, typer.Option("--weekdays", help="Depart Monday to Friday only.")] = False,
    trips: Annotated[int, typer.Option(metavar="N", help="How many random trips.")] = 2000,
    seed: Annotated[int, typer.Option(metavar="S", help="Picks the trips.")] = 0,
    percentiles: Annotated[bool, typer.Option("--percentiles", help="Test the 90th percentile too.")] = False,
    hide: Annotated[float, typer.Option(metavar="SHARE", help="Keep this share of the links from the planner.")] = 0,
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


def _print_recorded(result: "Backtest") -> None:
    rows = [
        (name, "{:.1f} ({:.1f} to {:.1f})".format(score.eta_error, *score.eta_error_ci), f"{score.median_ratio:.3f}")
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
    output.print_table(
        ("hour", "trips", *(f"{measure}, {mode}" for measure in ("regret", "ETA error") for mode in modes)),
        [
            (s.hour, s.trips, *(means[mode] for means in (s.regret, s.eta_error) for mode in modes))
            for s in result.by_hour
        ],
    )
    print("\nMean error of a link's time:")
    rows = [(minutes, *errors.values()) for minutes, errors in result.link_errors.items()]
    output.print_table(("minutes ahead", "static", *modes), rows)


def _print_modes(result: "Backtest") -> None:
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
