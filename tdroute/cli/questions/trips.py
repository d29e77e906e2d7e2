"""The commands for standing trips, which every cycle answers again."""

from dataclasses import asdict
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.questions.rounds import StopFile
from tdroute.cli.shared_options import ArriveBy, Destination, Json, OnNetwork, Origin, ProfileName, time_option
from tdroute.model.answers.trips import TripEta

app = App()
trips = App(no_args_is_help=True, help="Standing trips, which every cycle answers.")
app.add_typer(trips, name="trips", rich_help_panel="Ask")

TripId = Annotated[str, typer.Argument(metavar="TRIP", help="The trip's id.")]


@trips.command("set")
def set_trip(
    on: OnNetwork,
    trip_id: TripId,
    origin: Origin,
    destination: Destination,
    depart_at: Annotated[str | None, time_option("When to leave. Default: at each cycle's instant.")] = None,
    arrive_by: ArriveBy = None,
    notify_seconds: Annotated[
        float, typer.Option(metavar="S", help="Send a notification when the ETA moves by more seconds than this.")
    ] = 60,
    booked: Annotated[bool, typer.Option("--booked", help="Book each cycle's route, as `tdroute book` does.")] = False,
    profile: ProfileName = None,
    stop_file: StopFile = None,
    vehicle_id: Annotated[str | None, typer.Option(metavar="ID", help="Start from this vehicle's position.")] = None,
) -> None:
    """Add a standing trip, or replace it."""
    with on.open() as handle:
        handle.set_trip(
            trip_id,
            origin,
            destination,
            via=handle.read_stops(stop_file) if stop_file else (),
            vehicle_id=vehicle_id,
            depart_at=depart_at,
            arrive_by=arrive_by,
            notify_seconds=notify_seconds,
            booked=booked,
            profile=profile,
        )
    print(f"Set trip {output.cell(trip_id)}. `tdroute run` answers it within a second, or use `tdroute recompute`.")


@trips.command("list")
def list_trips(on: OnNetwork, json: Json = False) -> None:
    """Show the latest answer to each trip."""
    with on.open() as handle:
        etas = handle.trips()
    if json or not etas:
        rows = [{name: value for name, value in asdict(eta).items() if name not in ("links", "stops")} for eta in etas]
        output.print_records(rows, json, "There are no trips; add one with `tdroute trips set`.")
    else:
        _print_etas(etas)


@trips.command()
def show(on: OnNetwork, trip_id: TripId, json: Json = False) -> None:
    """Show one trip's latest answer, with its links."""
    with on.open() as handle:
        eta = handle.trip(trip_id)
    if json:
        output.print_json(eta)
    else:
        _print_etas([eta])
        if eta.stops:
            output.print_records(eta.stops)
        print("Links:", " ".join(map(output.cell, eta.links or [])) or "none")


@trips.command()
def remove(on: OnNetwork, trip_id: TripId) -> None:
    """End a trip."""
    with on.open() as handle:
        handle.remove_trip(trip_id)
    print(f"Removed trip {output.cell(trip_id)}.")


def _print_etas(etas: list[TripEta]) -> None:
    def state(eta: TripEta) -> str:
        if eta.pending:
            return "pending"
        return eta.error or ("LATE" if eta.late else "answered")

    output.print_table(
        ("trip_id", "travel_time", "length_m", "depart_at", "arrive_at", "state"),
        [(eta.trip_id, eta.travel_time, eta.length_m, eta.depart_at, eta.arrive_at, state(eta)) for eta in etas],
    )
