"""tdroute serve"""

import importlib
import os
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import OnServer
from tdroute.model.errors import InvalidInput, missing_extra, quoted

app = App()
_PACKAGES = ("fastapi", "uvicorn", "polyline", "prometheus_client")


def require_web_extra(feature: str) -> None:
    for package in _PACKAGES:
        try:
            importlib.import_module(package)
        except ImportError as error:
            raise missing_extra(feature, "web", package, error) from None


@app.command(rich_help_panel="Operate")
def serve(
    on: OnServer,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where to listen. 0.0.0.0 is everywhere.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65_535, help="The port. 0 takes a free one.")] = 8080,
    network: Annotated[str | None, typer.Option(metavar="NAME", help="The network for any other profile name.")] = None,
    allow_origin: Annotated[
        list[str] | None, typer.Option(metavar="ORIGIN", help="Let pages from there call it, or * for all. Repeatable.")
    ] = None,
    base_map: Annotated[
        str | None, typer.Option(metavar="URL", help="Draw the roads on a MapLibre style, or on {z}/{x}/{y} images.")
    ] = None,
    base_map_credit: Annotated[str | None, typer.Option(metavar="TEXT", help="The base map's attribution.")] = None,
) -> None:
    """Serve OSRM's protocol, the JSON API and the map. Writes need TDROUTE_API_TOKEN."""
    require_web_extra("serve")
    from tdroute.web import server
    from tdroute.web.site import Site

    if base_map and not base_map.startswith(("http://", "https://")):
        raise InvalidInput(f"--base-map is a URL that starts with https://, not {quoted(base_map)}")
    token, origins = os.environ.get("TDROUTE_API_TOKEN") or None, [each.rstrip("/") for each in allow_origin or ()]
    with on.connect() as database:
        if network:
            database.network(network)
        listener, address = server.listen(host, port)
        output.note(
            f"Listening on {address}\nWrites {'need the token' if token else 'are off without TDROUTE_API_TOKEN'}."
        )
        site = Site(database, network, token, origins, base_map, base_map_credit)
        server.serve(site, listener, lambda: output.note("Ready."))
