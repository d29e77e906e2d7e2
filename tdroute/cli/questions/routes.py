"""The commands for one trip: route, departures, book and cancel-booking."""

from itertools import groupby
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.questions.rounds import Stops, print_visits
from tdroute.cli.questions.steps import print_steps
from tdroute.cli.questions.stochastic import Deadline, Percentiles, print_spread, spread
from tdroute.cli.questions.trips import TripId
from tdroute.cli.shared_options import (
    ArriveBy,
    AsOf,
    DepartAt,
    DepartingDriver,
    Destination,
    Driver,
    Json,
    OnNetwork,
    Origin,
    ProfileName,
    Saving,
    time_option,
)
from tdroute.model.answers.results import Route
from tdroute.model.arguments import Algorithm
from tdroute.model.clock.times import later
from tdroute.model.errors import InvalidInput
from tdroute.model.places import as_point

app = App()


@app.command(rich_help_panel="Ask")
def route(
    on: OnNetwork,
    origin: Origin,
    destination: Destination,
    question: DepartingDriver,
    stops: Stops,
    saving: Saving,
    arrive_by: ArriveBy = None,
    alternatives: Annotated[int | None, typer.Option(metavar="N", help="Up to N routes that really differ.")] = None,
    k: Annotated[int | None, typer.Option("-k", "--k", metavar="N", help="The N fastest loopless paths.")] = None,
    algorithm: Annotated[Algorithm, typer.Option(help="auto picks an exact one.")] = "auto",
    percentiles: Percentiles = None,
    deadline: Deadline = None,
    steps: Annotated[bool, typer.Option("--steps", help="Give turn-by-turn directions.")] = False,
    json: Json = False,
) -> None:
    """Find the fastest trip."""
    is_list = k is not None or alternatives is not None
    has_both_counts = k is not None and alternatives is not None
    needs_one_route = stops.via or stops.stop_file or arrive_by or algorithm != "auto"
    if has_both_counts or (is_list and needs_one_route):
        raise InvalidInput(
            "-k and --alternatives cannot be combined with each other, --via, --arrive-by or --algorithm"
        )
    with on.open() as handle:
        via = stops.keywords(handle)
        if k is not None:
            routes = handle.routes(origin, destination, k, **question.keywords)
        elif alternatives is not None:
            routes = handle.alternatives(origin, destination, alternatives, **question.keywords)
        else:
            routes = [
                handle.route(origin, destination, arrive_by=arrive_by, algorithm=algorithm, **via, **question.keywords)
            ]
        saving.save(handle, routes)
        zone = handle.settings.tzinfo
        extras: list[dict[str, Any]] = [{} for _ in routes]
        for found, extra in zip(routes, extras, strict=True):
            if percentiles or deadline:
                distribution = handle.distribution(found, as_of=question.as_of, profile=question.profile)
                extra.update(spread(distribution, percentiles, deadline))
            if steps:
                extra["steps"] = handle.steps(found)
    if json:
        objects = [output.route_fields(found) | extra for found, extra in zip(routes, extras, strict=True)]
        output.print_json(objects if is_list else objects[0])
        return
    if not stops.stop_file:
        _print_snaps(routes[0], [origin, *(stops.via or ()), destination])
    for number, (found, extra) in enumerate(zip(routes, extras, strict=True)):
        if number:
            print()
        _print_summary(found, origin, destination, "alternative" if number else "not proved optimal")
        if steps:
            print_steps(extra["steps"])
        elif stops.stop_file:
            print_visits(found)
        else:
            _print_streets(found, zone)
        if percentiles or deadline:
            print_spread(extra)


@app.command(rich_help_panel="Ask")
def book(
    on: OnNetwork,
    trip_id: TripId,
    origin: Origin,
    destination: Destination,
    depart_at: DepartAt = None,
    as_of: AsOf = None,
    profile: ProfileName = None,
    json: Json = False,
) -> None:
    """Plan a route and book it, so that the forecast expects its vehicle."""
    with on.open() as handle:
        found = handle.book(trip_id, origin, destination, depart_at=depart_at, as_of=as_of, profile=profile)
        settings = handle.settings
    if not settings.guided_share:
        output.note("bookings change no cost until you give `tdroute networks set` a --guided-share")
    if json:
        output.print_json(output.route_fields(found))
        return
    _print_snaps(found, [origin, destination])
    _print_summary(found, origin, destination, "steered round busy roads")
    _print_streets(found, settings.tzinfo)


@app.command("cancel-booking", rich_help_panel="Ask")
def cancel_booking(on: OnNetwork, trip_id: TripId) -> None:
    """Cancel the part of a booked route that has not been driven yet."""
    with on.open() as handle:
        handle.cancel_booking(trip_id)
    print(f"Cancelled the booking of {output.cell(trip_id)}.")


def _print_snaps(route: Route, places: list[str]) -> None:
    points = {(point.lon, point.lat) for point in map(as_point, places) if point}
    for snap in route.snaps:
        target = "a road" if (snap.lon, snap.lat) in points else f"node {snap.node}"
        print(f"Snapped {snap.lon},{snap.lat} to {target}, {snap.distance_m:,.0f} m away.")


def _print_summary(route: Route, origin: str, destination: str, unless_optimal: str) -> None:
    start = as_point(origin) or route.nodes[0]
    end = as_point(destination) or route.nodes[-1]
    waiting = f", of which {route.total_wait:.1f} s waiting" if route.total_wait else ""
    print(f"{start} to {end}: {output.duration(route.travel_time)}{waiting}{output.length_after_comma(route.length_m)}")
    verdict = "optimal" if route.optimal else unless_optimal
    verdict += f", at most {route.gap:.1f} s slower than the fastest" if route.gap else ""
    print(f"Leave {output.cell(route.depart_at)}, arrive {output.cell(route.arrive_at)}")
    if route.expected_time is not None and abs(route.expected_time - route.travel_time) >= 1:
        print(f"Door to door: {output.duration(route.expected_time)}")
    if route.classes:
        print(f"Uses: {', '.join(route.classes)}")
    print(f"({route.mode}, {route.algorithm}, {verdict})")
    if len(route.legs) > 1:
        for number, leg in enumerate(route.legs, 1):
            print(f"Leg {number}: {output.duration(leg.travel_time)}{output.length_after_comma(leg.length_m)}")


def _print_streets(route: Route, zone: ZoneInfo) -> None:
    """A row per street. A link without a name goes by its id."""
    rows: list[dict[str, object]] = []
    for name, run in groupby(range(len(route.links)), lambda index: route.names[index] or f"({route.links[index]})"):
        indices = list(run)
        first, end = indices[0], indices[-1] + 1
        row: dict[str, object] = {
            "at": f"{later(route.depart_at, route.elapsed[first], zone):%H:%M:%S}",
            "street": name,
        }
        if route.distances_m:
            row["metres"] = round(route.distances_m[end] - route.distances_m[first])
        row["seconds"] = route.elapsed[end] - route.elapsed[first]
        if route.total_wait:
            row["wait_s"] = sum(route.waits[first:end])
        rows.append(row)
    if rows:
        output.print_records(rows)


@app.command(rich_help_panel="Ask")
def departures(
    on: OnNetwork,
    origin: Origin,
    destination: Destination,
    first: Annotated[str, time_option("The first departure.", "--from")],
    last: Annotated[str, time_option("The last departure.", "--until")],
    question: Driver,
    stops: Stops,
    saving: Saving,
    step: Annotated[float, typer.Option(metavar="S", help="Seconds between departures.")] = 300,
    json: Json = False,
) -> None:
    """Give the travel time for each departure in a period, and the best time to leave."""
    with on.open() as handle:
        found = handle.departures(
            origin, destination, first, last, step_seconds=step, **stops.keywords(handle), **question.keywords
        )
        saving.save(handle, found)
    if json:
        output.print_json(
            {"best": output.route_fields(found.best), "routes": [output.route_fields(each) for each in found.routes]}
        )
        return
    rows = [(each.depart_at, each.arrive_at, each.travel_time, each.optimal) for each in found.routes]
    output.print_table(("depart_at", "arrive_at", "travel_time", "optimal"), rows)
    print(f"Best: leave at {output.cell(found.best.depart_at)} and need {output.duration(found.best.travel_time)}.")
