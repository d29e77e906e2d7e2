"""The command that loads a generated city, and shows a trip, a live map or sample files."""

import os
import secrets
import shutil
import sys
import webbrowser
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tdroute.cli import output
from tdroute.cli.operations.serve import require_web_extra
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import OnServer
from tdroute.model.errors import InvalidInput

if TYPE_CHECKING:
    from tdroute.evaluation.demo.drivers import Plan

app = App()
_NETWORK = "demo"
_QUERY = "SELECT node, edge, agg_cost, arrive_at FROM tdroute.path('demo', 'west', 'east') WHERE seq % 20 = 1"


@app.command(rich_help_panel="Start")
def demo(
    on: OnServer,
    live: Annotated[bool, typer.Option("--live", help="Open its map, with vehicles and a jam, until Ctrl-C.")] = False,
    port: Annotated[int, typer.Option(min=0, max=65_535, help="The live map's port. 0 takes a free one.")] = 8080,
    samples: Annotated[
        str | None, typer.Option(metavar="FOLDER", help="Write the manual's sample files into this new folder.")
    ] = None,
) -> None:
    """Load a generated city as the network demo, and show a trip on which the forecast beats current traffic.

    With --live it runs on a temporary server of its own, unless --database-url is given.
    """
    if live and samples:
        raise InvalidInput("give --live or --samples, not both")
    if live:
        _open_map(on, port)
    elif samples:
        _write_samples(on, samples)
    else:
        _show_trip(on)


def _show_trip(on: OnServer) -> None:
    steps = output.Steps(4)
    with ExitStack() as stack:
        with steps.next("Starting PostgreSQL"):
            database = stack.enter_context(on.connect())
        with steps.next("Generating a city and importing it"):
            from tdroute.evaluation.demo import city, drivers, loading, rush_hours
            from tdroute.service import administration

            network = loading.load(database, _NETWORK, city.generate(), rush_hours.RushHours())
        with steps.next("Computing and publishing its fastest-path trees"):
            depart = drivers.departure()
            network.recompute(depart)
        with steps.next("Planning one trip for three kinds of driver"):
            plans = drivers.compare(network, depart)
        columns, rows = administration.query(database, _QUERY)
    assert network.import_report is not None
    print(f"The network 'demo' has {network.import_report.nodes:,} nodes and {network.import_report.links:,} links.")
    print("Its motorway jams at the bridge around 08:00 and 17:00 UTC.\n")
    _print_plans(plans)
    print(f"\nThat trip is in the database too. Here is every twentieth node:\n\n{_QUERY};\n")
    output.print_table(columns, rows)
    _print_next_steps(on, "psql" if shutil.which("psql") else administration.embedded_psql())


def _print_plans(plans: list["Plan"]) -> None:
    print(f"From west to east at {plans[0].route.depart_at:%H:%M}, as the jam begins:\n")
    rows = [
        (
            plan.route.mode,
            "motorway" if plan.uses_motorway else "ring road",
            plan.route.travel_time / 60,
            plan.actual.travel_time / 60,
        )
        for plan in plans
    ]
    output.print_table(("driver", "takes", "expects_min", "needs_min"), rows)
    saved = (plans[1].actual.travel_time - plans[2].actual.travel_time) / 60
    print(f"\nAnticipation saves {saved:.1f} minutes over routing on current traffic (quasi-dynamic).")


def _print_next_steps(on: OnServer, psql: str) -> None:
    program = _program()
    if not on.url:
        print(f'\nOpen the database with:  {psql} "$({program} db url)"')
        print(f"Stop it with:            {program} db stop")
    print(f"\nNow watch the jam form on the map:\n\n    {program} demo --live")


def _write_samples(on: OnServer, folder: str) -> None:
    from tdroute.evaluation.demo import city, loading, rush_hours, samples

    samples.require_new_folder(folder)
    steps = output.Steps(2)
    with on.connect() as database:
        with steps.next("Generating a city and importing it"):
            loading.load(database, _NETWORK, city.generate(), rush_hours.RushHours())
        with steps.next("Simulating three mornings of traffic"):
            names = samples.write(folder, city.generate())
    print(f"Wrote {', '.join(names)} to {folder}.")


def _open_map(on: OnServer, port: int) -> None:
    require_web_extra("the live demo")
    from tdroute import connect
    from tdroute.evaluation.demo import city, live
    from tdroute.service import administration
    from tdroute.service.web.warm_up import warm_up
    from tdroute.web import server
    from tdroute.web.site import Site

    steps = output.Steps(4)
    listener, address = server.listen("127.0.0.1", port)
    with listener, ExitStack() as stack:
        with steps.next("Starting PostgreSQL"):
            # A scheduler works on every network that it finds, so this one keeps away from the user's.
            url = on.url or stack.enter_context(administration.scratch_server())
            database = stack.enter_context(connect(url))
        with steps.next("Generating a city and importing it"):
            running = live.LiveCity(database, city.generate())
        with steps.next(f"Matching the first positions of {live.VEHICLES} simulated vehicles"):
            running.catch_up()
        with steps.next("Preparing the map"):
            warm_up(running.network)
        stack.enter_context(running.running())
        site = Site(database, live.NETWORK, secrets.token_hex(8), vehicles=running.vehicles)
        start, end = ("{:.5f},{:.5f}".format(*city.generate().nodes[node]) for node in (city.ORIGIN, city.DESTINATION))
        page = f"{address}#from={start}&to={end}"

        def announce() -> None:
            print(f"\nThe map is at {page}\n")
            print(
                f"A jam is forming at the motorway's bridge. It peaks at {_clock(running.first_peak)}, and every hour."
            )
            print("The blue route already goes round it. The dotted one follows current traffic, and runs into it.")
            print(f"To close a road on the map, use the token {site.token}.")
            print("Ctrl-C ends the demo.", flush=True)
            if sys.stdout.isatty() and _has_a_screen():
                webbrowser.open(page)

        server.serve(site, listener, announce)


def _clock(instant: float) -> str:
    return f"{datetime.fromtimestamp(instant, UTC):%H:%M} UTC"


def _has_a_screen() -> bool:
    """Without one, a text browser would take over the terminal."""
    return sys.platform != "linux" or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _program() -> str:
    """How to run tdroute from this shell. After `make demo` it is not on the PATH."""
    script = Path(sys.executable).with_name("tdroute")
    if shutil.which("tdroute") == str(script) or not script.exists():
        return "tdroute"
    return str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script)
