"""The arguments and options that many commands share, and the reading of their lists."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tdroute.model.arguments import Mode
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.places import POINT_TEXT

if TYPE_CHECKING:
    from tdroute import Database, Network

_URL = "tdroute.database_url"
_PLACE = "A point on a road as @lon,lat or @lon,lat,heading. Or a node's id, or lon,lat for the nearest node."


def _remember_url(context: typer.Context, url: str | None) -> None:
    # The option may come before the command or after it.
    if url:
        context.meta[_URL] = url


DatabaseUrl = Annotated[
    str | None,
    typer.Option(
        metavar="URL", callback=_remember_url, help="The server. Default: TDROUTE_DATABASE_URL, else the embedded one."
    ),
]
NetworkName = Annotated[str, typer.Argument(metavar="NETWORK", help="The network's name.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ModeOption = Annotated[
    Mode, typer.Option(help="Plan on the forecast (anticipatory), on current traffic, or on free flow (static).")
]
SubnetworkOption = Annotated[str | None, typer.Option(metavar="NAME", help="Use only this subnetwork.")]


def time_option(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="TIME", help=text)


def _require_drawable(path: str | None) -> str | None:
    if path is not None:  # before the work, not after it
        from tdroute.service.local_files import require_drawable

        require_drawable(path)
    return path


Plot = Annotated[
    str | None, typer.Option(metavar="FILE", callback=_require_drawable, help="Draw it as .png, .svg or .pdf.")
]
Output = Annotated[str | None, typer.Option("--output", "-o", metavar="FILE", help="Save it as .geojson or .csv.")]
Origin = Annotated[str, typer.Argument(metavar="FROM", help=_PLACE)]
Destination = Annotated[str, typer.Argument(metavar="TO", help=_PLACE)]
DepartAt = Annotated[str | None, time_option("When to leave: 2026-03-04T07:55, or 07:55 for today. Default: now.")]
ArriveBy = Annotated[str | None, time_option("Leave as late as possible to arrive by then.")]
AsOf = Annotated[
    str | None, time_option("Use only what was measured by then. Default: the departure, or now if that is sooner.")
]
Avoid = Annotated[
    list[str] | None,
    typer.Option(metavar="PLACE", help="Close a link, a street, a point or a WKT shape for this question. Repeatable."),
]
ProfileName = Annotated[
    str | None, typer.Option("--profile", metavar="NAME", help="A stored profile, or goods, hgv, taxi or bus.")
]
Exclude = Annotated[
    str,
    typer.Option(metavar="KIND,KIND", show_default=False, help="Keep off toll, ferry, motorway, tunnel or unpaved."),
]


@dataclass(kw_only=True)
class OnServer:
    context: typer.Context
    database_url: DatabaseUrl = None

    @property
    def url(self) -> str | None:
        chosen: str | None = self.context.meta.get(_URL)
        return chosen

    def connect(self) -> "Database":
        from tdroute import connect

        return connect(self.url)


@dataclass(kw_only=True)
class OnNetwork(OnServer):
    network: NetworkName

    @contextmanager
    def open(self) -> Iterator["Network"]:
        with self.connect() as database:
            yield database.network(self.network)


@dataclass(kw_only=True)
class Question:
    """The fields of this and its subclasses are named as the Python methods' keywords."""

    subnetwork: SubnetworkOption = None
    as_of: AsOf = None
    avoid: Avoid = None
    profile: ProfileName = None
    exclude: Exclude = ""

    @property
    def keywords(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(kw_only=True)
class Departing(Question):
    depart_at: DepartAt = None


@dataclass(kw_only=True)
class Driver(Question):
    mode: ModeOption = "anticipatory"


@dataclass(kw_only=True)
class DepartingDriver(Departing, Driver):
    pass


@dataclass(kw_only=True)
class Saving:
    file: Output = None
    plot: Plot = None

    @property
    def path(self) -> str | None:
        return self.file or self.plot

    def save(self, handle: "Network", result: Any) -> None:
        for path in filter(None, (self.file, self.plot)):
            handle.save(result, path)


def id_list(text: str) -> list[str]:
    """ID,ID with CSV quoting, or @FILE with an id on each line."""
    if text.startswith("@"):
        from tdroute.service.local_files import lines_of

        return lines_of(text[1:])
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [cell.strip() for row in rows for cell in row if cell.strip()]


def place_list(text: str) -> list[str]:
    """As `id_list`, or points one after another, as in @10.1,56.2;@10.3,56.1."""
    points = [part.strip() for part in re.split(r"[;,\s]+(?=@)|;", text.strip()) if part.strip()]
    if points and POINT_TEXT.fullmatch(points[0]) and not Path(text[1:250]).is_file():
        return points
    return id_list(text)


def number_list(text: str, example: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InvalidInput(f"cannot read {quoted(text)} as numbers; write it as {example}") from None
