"""tdroute route"""

from dataclasses import asdict
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.common import DatabaseUrl, Json, ModeOption, NetworkName, SubnetworkOption, open_network

app = typer.Typer()


@app.command(rich_help_panel="Ask")
def route(
    context: typer.Context,
    network: NetworkName,
    origin: str,
    destination: str,
    depart_at: Annotated[str | None, typer.Option(metavar="TIME")] = None,
    mode: ModeOption = "anticipatory",
    subnetwork: SubnetworkOption = None,
    json: Json = False,
    database_url: DatabaseUrl = None,
) -> None:
    """Find the fastest trip."""
    with open_network(context, network) as handle:
        output.print_json(
            asdict(handle.route(origin, destination, depart_at=depart_at, mode=mode, subnetwork=subnetwork))
        )
