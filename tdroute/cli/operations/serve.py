"""The command that starts the web server."""

import importlib
import os
import re
from typing import Annotated

import typer

from tdroute.cli import output
from tdroute.cli.option_groups import App
from tdroute.cli.shared_options import OnServer
from tdroute.model.errors import InvalidInput, missing_extra, quoted
from tdroute.web import limits

app = App()
_PACKAGES = ("fastapi", "uvicorn", "httptools", "polyline", "prometheus_client")
_OPEN_READS = "Warning: without TDROUTE_READ_TOKEN, anyone who connects can follow vehicles by their standing trips."


def _host_name(given: str) -> str:
    name = given.lower().strip("[]").removesuffix(".")
    if not re.fullmatch(r"(\*\.)?[a-z0-9_.-]+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*", name):
        example = "such as maps.example.org or *.example.org, with no scheme or port"
        raise InvalidInput(f"--allow-host is a name or an address, {example}, not {quoted(given)}")
    return name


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
    workers: Annotated[
        int, typer.Option(metavar="N", min=1, max=256, help="How many processes answer. Each can use about a core.")
    ] = 1,
    network: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The network to use when the profile in a URL, such as driving, names none."),
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ORIGIN", help="Let web pages from this origin call the server. * allows all. Repeatable."
        ),
    ] = None,
    allow_host: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Answer only requests for this host name or for localhost. Repeatable."),
    ] = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", min=1, max=86_400, help="How long a question may wait and work.")
    ] = limits.QUESTION_SECONDS,
    max_radius: Annotated[
        float | None, typer.Option(metavar="METRES", min=1, help="The farthest that a point is moved to a road.")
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
    from tdroute.web.workers import serve as serve_in_workers

    if base_map and not base_map.startswith(("http://", "https://")):
        raise InvalidInput(f"--base-map is a URL that starts with https://, not {quoted(base_map)}")
    token = os.environ.get("TDROUTE_API_TOKEN") or None
    read_token = os.environ.get("TDROUTE_READ_TOKEN") or None
    origins = [each.rstrip("/") for each in allow_origin or ()]
    hosts = [_host_name(each) for each in allow_host or ()]
    with on.connect() as database:
        if network:
            database.network(network)
        listener, address = server.listen(host, port)
        output.note(f"Listening on {address}")
        output.note("Writes need the token." if token else "Writes are off without TDROUTE_API_TOKEN.")
        output.note("Reads need a token." if read_token else _OPEN_READS)
        site = Site(
            database, network, token, origins, base_map, base_map_credit, read_token, hosts, time_limit, max_radius
        )
        if workers == 1:
            server.serve(site, listener, lambda: output.note("Ready."), output.note)
        else:
            serve_in_workers(site, listener, workers, lambda: output.note("Ready."), output.note)
