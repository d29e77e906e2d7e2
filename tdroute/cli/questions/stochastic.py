"""The commands for routes and policies under random travel times."""

import math
from contextlib import suppress
from typing import Annotated, Any, get_args

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Departing, Destination, Json, OnNetwork, Origin, number_list, time_option
from tdroute.model.answers.uncertainty import Distribution, ExpectedRoute
from tdroute.model.arguments import ExpectedAlgorithm
from tdroute.model.errors import NoRoute, counted

app = App()
stochastic = App(no_args_is_help=True, help="Routes and policies under random travel times.")
app.add_typer(stochastic, name="stochastic", rich_help_panel="Ask")

Percentiles = Annotated[str | None, typer.Option(metavar="50,90", help="Give these percentiles of the travel time.")]
Deadline = Annotated[str | None, time_option("Give the chance of arriving by then.")]
Budget = Annotated[int, typer.Option(metavar="N", help="The most candidate paths that Hall's algorithm evaluates.")]


def spread(distribution: Distribution, percentiles: str | None, deadline: str | None) -> dict[str, Any]:
    wanted = number_list(percentiles or "10,50,90", "50,90")
    fields: dict[str, Any] = {
        "expected_travel_time": distribution.mean,
        "percentiles": {f"{p:g}": distribution.percentile(p) for p in wanted},
    }
    if deadline:
        fields["chance_by_deadline"] = distribution.chance_by(deadline)
    return fields


def print_spread(fields: dict[str, Any]) -> None:
    _print_expected(fields["expected_travel_time"])
    print("Percentiles:", ", ".join(f"{p}%: {seconds:.0f} s" for p, seconds in fields["percentiles"].items()))
    if "chance_by_deadline" in fields:
        print(f"Chance of arriving by the deadline: {fields['chance_by_deadline']:.1%}")


def _print_expected(seconds: float) -> None:
    print(f"Expected: {output.duration(seconds)}, taking links to be independent")


def _fields(route: ExpectedRoute) -> dict[str, Any]:
    return {name: value for name, value in vars(route).items() if name != "distribution"}


@stochastic.command()
def route(
    on: OnNetwork,
    origin: Origin,
    destination: Destination,
    question: Departing,
    algorithm: Annotated[ExpectedAlgorithm, typer.Option(help="equation-4 is the fast heuristic.")] = "hall",
    budget: Budget = 300,
    percentiles: Percentiles = None,
    deadline: Deadline = None,
    json: Json = False,
) -> None:
    """Find the fixed path of least expected time."""
    with on.open() as handle:
        found = handle.expected_route(origin, destination, algorithm=algorithm, budget=budget, **question.keywords)
    extra = spread(found.distribution, percentiles, deadline)
    if json:
        output.print_json(_fields(found) | extra)
        return
    print("Links:", ", ".join(map(output.cell, found.links)) or "none")
    print_spread(extra)
    if found.gap is None:
        print("Equation 4 is a heuristic; --algorithm hall looks for a better path.")
    else:
        verdict = "Optimal" if found.optimal else f"At most {found.gap:.1f} s from optimal; the budget stopped it"
        print(f"{verdict} after {counted(found.candidates, 'candidate')}.")


@stochastic.command()
def compare(
    on: OnNetwork,
    origin: Origin,
    destination: Destination,
    question: Departing,
    budget: Budget = 300,
    json: Json = False,
) -> None:
    """Run Hall's algorithm with and without the paper's improvements, and count the candidate paths of each."""
    shared: dict[str, Any] = {"budget": budget, **question.keywords}
    names = [*get_args(ExpectedAlgorithm)[2:], "hall"]
    with on.open() as handle:
        routes = [handle.expected_route(origin, destination, algorithm=name, **shared) for name in names]
        original = routes[0]
        with suppress(NoRoute):
            routes.insert(0, handle.expected_route(origin, destination, algorithm="equation-4", **shared))
    columns = ("algorithm", "expected_travel_time", "optimal", "gap", "candidates")
    rows = []
    for found in routes:
        row = {name: getattr(found, name) for name in columns}
        row["saved"] = None if found.gap is None else original.candidates - found.candidates
        rows.append(row)
    output.print_records(rows, json)


@stochastic.command()
def policy(on: OnNetwork, origin: Origin, destination: Destination, question: Departing, json: Json = False) -> None:
    """Find the best next link for every node and time. This is the paper's adaptive policy, its equation 3."""
    with on.open() as handle:
        found = handle.policy(origin, destination, **question.keywords)
    if json:
        output.print_json({"expected_travel_time": found.expected_travel_time, "rules": found.rules})
    else:
        _print_expected(found.expected_travel_time)
        output.print_records(found.rules)


@stochastic.command()
def check(on: OnNetwork, origin: Origin, question: Departing, json: Json = False) -> None:
    """Look for a counterexample to the paper's Assumption 2, on a small network.

    It says that of two paths, the one that is expected to enter a link sooner is also expected to leave it sooner.
    """
    with on.open() as handle:
        found = handle.check_assumption_2(origin, **question.keywords)
    if json:
        fields = found and {name: None if value == math.inf else value for name, value in vars(found).items()}
        output.print_json({"holds": found is None, "counterexample": fields})
    elif found is None:
        print("Assumption 2 holds for the loopless paths from this origin and departure.")
    else:
        print(f"Assumption 2 fails at link {found.link}: the path that enters it sooner leaves it later.")
        rows = [
            (", ".join(found.sooner), found.sooner_enters, found.sooner_leaves),
            (", ".join(found.later), found.later_enters, found.later_leaves),
        ]
        output.print_table(("path", "mean_entry_s", "mean_exit_s"), rows)
