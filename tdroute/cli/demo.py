"""tdroute demo"""

import shutil
import sys
from pathlib import Path

from tdroute.cli import output
from tdroute.cli.common import OnServer
from tdroute.cli.groups import App

app = App()


@app.command(rich_help_panel="Start")
def demo(on: OnServer) -> None:
    """Load a small made-up city, run a cycle, and show a trip that anticipation wins."""
    with output.progress("starting PostgreSQL") as progress, on.connect() as database:
        from tdroute.evaluation import demo as evaluation
        from tdroute.service import administration

        city = evaluation.load(database, progress)
        plans = evaluation.compare_drivers(city, progress)
        query = "SELECT node, edge, agg_cost, arrive_at FROM tdroute.path('demo', 'west', 'east') WHERE seq % 7 = 1"
        columns, rows = administration.query(database, query)
    assert city.import_report is not None
    print(f"Loaded the network 'demo': {city.import_report.nodes} nodes, {city.import_report.links} links, and a")
    print("motorway that jams around 08:00 and 17:00 UTC. Published its trees.\n")
    print(f"From west to east at {plans[0].route.depart_at:%H:%M}, before the jam has formed:\n")
    output.print_table(
        ("driver", "takes", "expects_min", "needs_min"),
        [
            (
                p.route.mode,
                "motorway" if p.uses_motorway else "ring road",
                p.route.travel_time / 60,
                p.actual.travel_time / 60,
            )
            for p in plans
        ],
    )
    saved = (plans[1].actual.travel_time - plans[2].actual.travel_time) / 60
    print(f"\nAnticipation saves {saved:.1f} minutes. Every seventh node of that trip, from the stored tree:")
    print(f"\n{query};\n")
    output.print_table(columns, rows)
    program, psql = _program(), "psql" if shutil.which("psql") else administration.embedded_psql()
    print(f"\nTry next{', adding your --database-url' if on.url else ''}:")
    for command, purpose in (
        (f"{program} route demo west east --depart-at 07:35", "a route, solved now"),
        (f'{psql} "$({program} db url)"', "SQL on the trees"),
        (f"{program} run", "fresh trees every 60 s"),
        (f"{program} import city FOLDER", "your own network"),
        (f"{program} db stop", "stop the embedded server"),
    ):
        print(f"  {command:<66} # {purpose}")


def _program() -> str:
    """How to run tdroute from this shell. After `make demo` it is not on the PATH."""
    if shutil.which("tdroute"):
        return "tdroute"
    script = Path(sys.executable).with_name("tdroute")
    return str(script.relative_to(Path.cwd()) if script.is_relative_to(Path.cwd()) else script)
