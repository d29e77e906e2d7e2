"""The `tdroute` program, with its commands in the order of its help."""

from typing import Annotated

import typer

from tdroute.cli.data import check, costs, feeds, incidents, networks, profiles
from tdroute.cli.evaluation import backtest, demo, experiment
from tdroute.cli.operations import compilation, database, schedule, serve
from tdroute.cli.option_groups import App
from tdroute.cli.questions import reach, rounds, routes, stochastic, trees, trips
from tdroute.cli.shared_options import DatabaseUrl

app = App(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("tdroute", version("tdroute"))
        raise typer.Exit


@app.callback()
def _root(
    database_url: DatabaseUrl = None,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Time-dependent routing on PostgreSQL. Start with: tdroute demo"""


for module in (
    demo,
    networks,
    check,
    costs,
    incidents,
    feeds,
    profiles,
    routes,
    rounds,
    reach,
    stochastic,
    trips,
    serve,
    schedule,
    trees,
    database,
    compilation,
    backtest,
    experiment,
):
    app.add_typer(module.app)
