"""The command order-stops, and the options and the output for any route with stops."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import DepartingDriver, Json, OnNetwork, Origin, Saving, number_list
from tdroute.model.answers.results import Route
from tdroute.model.errors import InvalidInput, counted

if TYPE_CHECKING:
    from tdroute import Network

app = App()
_TABLE = "A table of lon, lat, and maybe stop_id, seconds, opens_at and closes_at."
StopFile = Annotated[str | None, typer.Option("--stops", metavar="FILE", help=f"Stop at these, in order. {_TABLE}")]
ContinueStraight = Annotated[bool, typer.Option("--continue-straight", help="Do not turn round at a stop.")]


@dataclass(kw_only=True)
class Stops:
    via: Annotated[list[str] | None, typer.Option(metavar="PLACE", help="Stop here. Repeatable, in order.")] = None
    stop_seconds: Annotated[
        str | None,
        typer.Option(
            metavar="S", help="The seconds spent at a stop. Give one number for all, or S,S with one for each."
        ),
    ] = None
    stop_file: StopFile = None
    continue_straight: ContinueStraight = False

    def keywords(self, handle: "Network") -> dict[str, Any]:
        if self.stop_file and (self.via or self.stop_seconds):
            raise InvalidInput("give --stops or else --via and --stop-seconds")
        if not (self.via or self.stop_file) and (self.stop_seconds or self.continue_straight):
            raise InvalidInput("--stop-seconds and --continue-straight apply to places given with --via")
        via = handle.read_stops(self.stop_file) if self.stop_file else self.via or ()
        seconds = number_list(self.stop_seconds or "0", "120 or 60,300")
        return {"via": via, "stop_seconds": seconds, "continue_straight": self.continue_straight}


@app.command("order-stops", rich_help_panel="Ask")
def order_stops(
    on: OnNetwork,
    origin: Origin,
    table: Annotated[str, typer.Argument(metavar="STOPS", help=_TABLE)],
    question: DepartingDriver,
    saving: Saving,
    destination: Annotated[str | None, typer.Argument(metavar="[TO]", help="Default: the last stop.")] = None,
    continue_straight: ContinueStraight = False,
    json: Json = False,
) -> None:
    """Find the best order of one vehicle's stops."""
    with on.open() as handle:
        stops = handle.read_stops(table)
        found = handle.order_stops(origin, stops, destination, continue_straight=continue_straight, **question.keywords)
        saving.save(handle, [found])
    if json:
        output.print_json(output.route_fields(found))
        return
    metres = output.length_after_comma(found.length_m)
    print(f"{counted(len(stops), 'stop')}: {output.duration(found.expected_time or 0)} door to door{metres}")
    print_visits(found)


def print_visits(route: Route) -> None:
    rows = [
        (
            visit.stop_id or visit.index + 1,
            f"{visit.arrive_at:%H:%M:%S}",
            f"{visit.depart_at:%H:%M:%S}",
            round(visit.wait_seconds),
            round(visit.late_seconds),
        )
        for visit in route.visits
    ]
    output.print_table(("stop", "arrive", "leave", "wait_s", "late_s"), rows)
    if late := sum(visit.late_seconds > 0 for visit in route.visits):
        print(f"Late at {counted(late, 'stop')}.")
