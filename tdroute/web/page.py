"""The map: its page, its scripts and its tiles."""

import importlib.util
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi import Path as InPath
from fastapi.responses import FileResponse

from tdroute.model.answers.maps import Colours
from tdroute.model.errors import NotFound, missing_extra
from tdroute.service.web import map_data
from tdroute.web.api.bodies import Time
from tdroute.web.site import site_of

router = APIRouter(include_in_schema=False)
_STATIC = Path(__file__).with_name("static")
_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def static_files() -> dict[str, Path]:
    """Ours, and MapLibre's from its Python package, which is not imported."""
    package = importlib.util.find_spec("maplibre")
    if package is None or package.origin is None:
        raise missing_extra("the map", "web", "maplibre", ModuleNotFoundError(name="maplibre"))
    theirs = [Path(package.origin).parent / "srcjs" / name for name in ("maplibre-gl.js", "maplibre-gl.css")]
    return {path.name: path for path in (*_STATIC.iterdir(), *theirs) if path.suffix in _TYPES}


@router.get("/")
async def page(request: Request) -> FileResponse:
    # A base map's style may name any server for its tiles and fonts.
    others = " https: http:" if site_of(request).base_map else ""
    policy = (
        f"default-src 'self'; connect-src 'self'{others}; img-src 'self' data: blob:{others}; worker-src blob:; "
        "style-src 'self' 'unsafe-inline'; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
    )
    return FileResponse(
        _STATIC / "index.html", headers={"Content-Security-Policy": policy, "Cache-Control": "no-cache"}
    )


@router.get("/static/{name}")
async def static(request: Request, name: str) -> FileResponse:
    if (path := request.app.state.files.get(name)) is None:
        raise NotFound("there is no such file")
    return FileResponse(path, media_type=_TYPES[path.suffix], headers={"Cache-Control": "no-cache"})


@router.get("/map.json")
def settings(request: Request) -> dict[str, Any]:
    site = site_of(request)
    return {
        "networks": site.database.networks(),
        "default": site.default,
        "writes": bool(site.token),
        "base_map": site.base_map,
        "base_map_credit": site.base_map_credit,
        "vehicles": site.vehicles is not None,
    }


@router.get("/vehicles.json")
def vehicles(request: Request) -> list[tuple[float, float]]:
    if (simulated := site_of(request).vehicles) is None:
        raise NotFound("only the demo shows vehicles")
    return simulated()


@router.get("/tiles/{zoom}/{x}/{y}")
def tile(
    request: Request,
    zoom: Annotated[int, InPath(ge=0, le=22)],
    x: Annotated[int, InPath(ge=0, lt=2**22)],
    y: Annotated[int, InPath(ge=0, lt=2**22)],
    network: Annotated[str, Query()],
    at: Time | None = None,
    colours: Colours = "delay",
) -> Response:
    if max(x, y) >= 2**zoom:
        raise NotFound("there is no such tile")
    content = map_data.tile(site_of(request).named(network), (zoom, x, y), at, colours)
    return Response(content, media_type="application/vnd.mapbox-vector-tile", headers={"Cache-Control": "no-store"})
