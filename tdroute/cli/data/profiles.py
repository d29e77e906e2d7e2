"""The commands that store, list and drop vehicle profiles."""

from dataclasses import asdict
from typing import Annotated, Any

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import Exclude, Json, OnNetwork
from tdroute.model.profiles import Kind, Profile

app = App()
profiles = App(no_args_is_help=True, help="Vehicles other than a car, such as lorries, by name.")
app.add_typer(profiles, name="profiles", rich_help_panel="Ask")

Name = Annotated[str, typer.Argument(metavar="NAME", help="The profile's name.")]


def _measure(name: str, unit: str, meaning: str) -> Any:
    """An option such as --height, which can also be spelt --height-m, like the field in Python."""
    return typer.Option(f"--{name}", f"--{name}-{unit.lower()}", metavar=unit, help=meaning)


@profiles.command()
def add(
    on: OnNetwork,
    name: Name,
    kind: Annotated[Kind, typer.Option(help="As in OpenStreetMap: goods is a van, and hgv a lorry.")] = "car",
    height: Annotated[float | None, _measure("height", "M", "Its height in metres.")] = None,
    width: Annotated[float | None, _measure("width", "M", "Its width in metres.")] = None,
    length: Annotated[float | None, _measure("length", "M", "Its length in metres.")] = None,
    weight: Annotated[float | None, _measure("weight", "T", "Its weight in tonnes.")] = None,
    max_speed: Annotated[float | None, _measure("max-speed", "KMH", "Its top speed in km/h.")] = None,
    hazmat: Annotated[bool, typer.Option("--hazmat", help="It carries dangerous goods.")] = False,
    exclude: Exclude = "",
) -> None:
    """Store a profile, or replace it."""
    profile = Profile(kind, height, width, length, weight, max_speed, hazmat, exclude)
    with on.open() as handle:
        handle.add_profile(name, profile)
    print(f"Stored profile {name}. Ask with --profile {name}, or over HTTP as {on.network}.{name}.")


@profiles.command("list")
def list_profiles(on: OnNetwork, json: Json = False) -> None:
    """List a network's profiles."""
    with on.open() as handle:
        stored = handle.profiles()
    rows = [{"name": name, **asdict(each), "exclude": list(each.exclude)} for name, each in stored.items()]
    output.print_records(rows, json, "There are no profiles; add one with `tdroute profiles add`.")


@profiles.command()
def drop(on: OnNetwork, name: Name) -> None:
    """Delete a profile."""
    with on.open() as handle:
        handle.drop_profile(name)
    print(f"Dropped profile {name}.")
