"""tdroute route and departures."""

from dataclasses import asdict
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from tdroute.cli import output
from tdroute.cli.common import DepartingDriver, Destination, Driver, Json, OnNetwork, Origin, Saving, time_option
from tdroute.cli.groups import App
from tdroute.cli.stochastic import Deadline, Percentiles, print_spread, spread
from tdroute.model.arguments import Algorithm
from tdroute.model.errors import InvalidInput
from tdroute.model.results import Route
from tdroute.model.times import later

app = App()
Via = Annotated[list[str] | None, typer.Option(metavar="PLACE", help="Pass through here. Repeatable, in order.")]


@app.command(rich_help_panel="Ask")
def route(
    on: OnNetwork,
    origin: Origin,
    destination: Destination,
    question: DepartingDriver,
    saving: Saving,
    arrive_by: Annotated[str | None, time_option("Leave as late as possible to arrive by then.")] = None,
    via: Via = None,
    algorithm: Annotated[Algorithm, typer.Option(help="auto picks an exact one.")] = "auto",
    k: Annotated[int | None, typer.Option("-k", "--k", metavar="N", help="The N fastest loopless paths.")] = None,
    percentiles: Percentiles = None,
    deadline: Deadline = None,
    json: Json = False,
) -> None:
    """Find the fastest trip, solved now."""
    if k is not None and (via or arrive_by or algorithm != "auto"):
        raise InvalidInput("-k cannot be combined with --via, --arrive-by or --algorithm")
    with on.open() as handle:
        if k is None:
            routes = [
                handle.route(
                    origin, destination, arrive_by=arrive_by, via=via or (), algorithm=algorithm, **question.keywords
                )
            ]
        else:
            routes = handle.routes(origin, destination, k, **question.keywords)
        saving.save(handle, routes)
        zone = handle.settings.tzinfo
        spreads = [
            spread(handle.distribution(found, as_of=question.as_of), percentiles, deadline)
            if percentiles or deadline
            else {}
            for found in routes
        ]
    if json:
        objects = [route_fields(found) | extra for found, extra in zip(routes, spreads, strict=True)]
        output.print_json(objects[0] if k is None else objects)
        return
    for number, (found, extra) in enumerate(zip(routes, spreads, strict=True)):
        print("\n" * bool(number), end="")
        _print_route(found, zone, is_alternative=number > 0)
        print_spread(extra)


def route_fields(route: Route) -> dict[str, Any]:
    return asdict(route) | {"total_wait": route.total_wait, "snaps": [snap._asdict() for snap in route.snaps]}


def _print_route(route: Route, zone: ZoneInfo, is_alternative: bool) -> None:
    for snap in route.snaps:
        print(f"Snapped {snap.lon},{snap.lat} to node {snap.node}, {snap.distance_m:,.0f} m away.")
    waiting = f", of which {route.total_wait:.1f} s waiting" if route.total_wait else ""
    print(f"{route.nodes[0]} to {route.nodes[-1]}: {output.duration(route.travel_time)}{waiting}")
    verdict = "optimal" if route.optimal else "alternative" if is_alternative else "not proved optimal"
    verdict += f", at most {route.gap:.1f} s slower than the fastest" if route.gap else ""
    print(f"Leave {output.cell(route.depart_at)}, arrive {output.cell(route.arrive_at)}")
    print(f"({route.mode}, {route.algorithm}, {verdict})")
    steps = zip(route.nodes, route.elapsed, [*route.links, None], [*route.waits, None], strict=True)
    rows = [(node, f"{later(route.depart_at, at, zone):%H:%M:%S}", at, link, wait) for node, at, link, wait in steps]
    width = 5 if route.total_wait else 4
    output.print_table(("node", "at", "seconds", "next_link", "wait_s")[:width], [row[:width] for row in rows])


@app.command(rich_help_panel="Ask")
def departures(
    on: OnNetwork,
    origin: Origin,
    destination: Destination,
    first: Annotated[str, time_option("The first departure.", "--from")],
    last: Annotated[str, time_option("The last departure.", "--until")],
    question: Driver,
    saving: Saving,
    step: Annotated[float, typer.Option(metavar="S", help="Seconds between departures.")] = 300,
    via: Via = None,
    json: Json = False,
) -> None:
    """Travel time over a window of departures, and the best time to leave."""
    with on.open() as handle:
        found = handle.departures(
            origin, destination, first, last, step_seconds=step, via=via or (), **question.keywords
        )
        saving.save(handle, found)
    if json:
        output.print_json({"best": route_fields(found.best), "routes": [route_fields(each) for each in found.routes]})
        return
    rows = [(each.depart_at, each.arrive_at, each.travel_time, each.optimal) for each in found.routes]
    output.print_table(("depart_at", "arrive_at", "travel_time", "optimal"), rows)
    print(f"Best: leave at {output.cell(found.best.depart_at)} and need {output.duration(found.best.travel_time)}.")
