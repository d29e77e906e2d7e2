"""Pictures of the experiment and the backtest."""

from typing import TYPE_CHECKING, get_args

from tdroute.evaluation.experiment.results import ROUTES, Experiment, by_minute
from tdroute.evaluation.experiment.scenario import Driver
from tdroute.formats.output.pictures import canvas
from tdroute.formats.output.writing import FilePath

if TYPE_CHECKING:
    from tdroute.model.answers.backtests import Backtest

_MARKERS = {
    "background": {"marker": ".", "markersize": 3, "zorder": 3},
    "quasi-dynamic": {"marker": "s", "markersize": 8, "fillstyle": "none", "markeredgewidth": 1.3},
    "anticipatory": {"marker": "o", "markersize": 5},
    "booked": {"marker": "^", "markersize": 4},
}
_LAST_MINUTE_SHOWN = 90


def draw_experiment(result: Experiment, path: FilePath) -> None:
    with canvas.figure(path, 9, 6) as figure:
        choices, times = figure.subplots(2, sharex=True, height_ratios=(2, 3))
        for driver, table, shift in (
            ("quasi-dynamic", result.quasi_dynamic, -0.06),
            ("anticipatory", result.anticipatory, 0.06),
        ):
            levels = [ROUTES.index(route) + shift for route in by_minute(table)]
            style = {"color": canvas.DRIVER_COLOURS[driver], "linestyle": "-" if shift > 0 else "--", "linewidth": 2}
            choices.step(range(len(levels)), levels, where="post", label=driver, **style)
        choices.set_yticks(range(len(ROUTES)), [route.replace(", ", ",\n") for route in ROUTES])
        choices.set(title="The route that each kind of driver is given", ylim=(-0.4, len(ROUTES) - 0.6))
        for driver in get_args(Driver):
            trips = [trip for trip in result.trips if trip.driver == driver]
            if not trips:
                continue
            points = [trip.depart_minute for trip in trips], [trip.minutes for trip in trips]
            times.plot(*points, linestyle="", color=canvas.DRIVER_COLOURS[driver], label=driver, **_MARKERS[driver])
        times.set(title="Trips to node 3", ylabel="trip time (min)")
        times.set(xlabel="departure (minutes from the start)", xlim=(0, _LAST_MINUTE_SHOWN))
        for axes in (choices, times):
            axes.grid()
            axes.legend(loc="upper right")


def _draw_recorded(result: "Backtest", path: FilePath) -> None:
    with canvas.figure(path, 7, 3) as figure:
        axes = figure.subplots()
        errors = [score.eta_error for score in result.recorded.values()]
        axes.bar_label(axes.barh(list(result.recorded), errors, color=canvas.GREY), fmt="%.0f", padding=4)
        axes.set(title=f"ETA error on {result.trips:,} recorded trips", xlabel="seconds", xlim=(0, 1.15 * max(errors)))
        axes.invert_yaxis()


def draw_backtest(result: "Backtest", path: FilePath) -> None:
    if result.recorded:
        return _draw_recorded(result, path)
    titles = {"mean_travel_time": "Mean travel time", "regret": "Time lost against hindsight", "eta_error": "ETA error"}
    with canvas.figure(path, 10, 3.4) as figure:
        for axes, (measure, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
            for mode, score in result.modes.items():
                mean, (low, high) = getattr(score, measure), getattr(score, f"{measure}_ci")
                errors = [[max(mean - low, 0)], [max(high - mean, 0)]]
                bars = axes.barh(mode, mean, xerr=errors, color=canvas.DRIVER_COLOURS[mode], capsize=3)
                axes.bar_label(bars, [f"{mean:.0f}"], padding=4)
            axes.set(title=title, xlabel="seconds", xlim=(0, 1.18 * axes.get_xlim()[1]))
        axes.invert_yaxis()
        period = f"{result.start:%Y-%m-%d} to {result.end:%Y-%m-%d}"
        figure.suptitle(f"{result.trips:,} trips, {period}, with 95% confidence intervals")
