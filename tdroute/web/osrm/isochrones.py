"""Isochrones, as Mapbox gives them."""

import re
from typing import Any

import shapely
from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from shapely.geometry import mapping, shape

from tdroute.model.places import Point
from tdroute.web import limits
from tdroute.web.osrm.requests import TIMES, Options, coordinates_of, in_openapi, number
from tdroute.web.problems import Refusal, documented
from tdroute.web.site import site_of

router = APIRouter(tags=["Isochrones"], responses=documented(400, 503))
_OPTIONS = TIMES | {
    "contours_minutes": "The minutes of each contour: 5,10,15",
    "contours_colors": "A colour for each contour: 440154,21918c,fde725",
    "polygons": "`true`, or `false` (default) for outlines.",
    "denoise": "Leaves out the parts that are smaller than this share of the largest. By default 1.",
    "generalize": "The tolerance in metres for simplifying.",
    "access_token": "Accepted and not needed.",
}
_COLOURS = ("440154", "46327e", "365c8d", "277f8e", "1fa187", "4ac16d", "a0da39", "fde725")
_OPACITY = 0.33
_METRES_PER_DEGREE = 111_195


@router.get("/isochrone/v1/{profile}/{coordinates}", openapi_extra=in_openapi(_OPTIONS))
@router.get("/isochrone/v1/mapbox/{profile}/{coordinates}", include_in_schema=False)
def isochrone(request: Request, profile: str, coordinates: str) -> JSONResponse:
    """The areas within some minutes of a point as GeoJSON, the largest first."""
    options, (pair,) = Options(request, _OPTIONS), coordinates_of(coordinates, 1, 1)
    minutes = options.values("contours_minutes", number, ",")
    if not minutes or min(minutes) == 0:
        raise Refusal("InvalidOptions", "give contours_minutes above 0, as in 5,10,15")
    if len(minutes) > limits.CONTOURS or max(minutes) > limits.CONTOUR_MINUTES:
        raise Refusal(
            "TooBig", f"ask for at most {limits.CONTOURS} contours, of up to {limits.CONTOUR_MINUTES} minutes"
        )
    colours = options.values("contours_colors", str, ",") or _COLOURS[:: len(_COLOURS) // len(minutes)][: len(minutes)]
    if len(colours) != len(minutes) or not all(re.fullmatch("[0-9a-fA-F]{6}", colour) for colour in colours):
        raise Refusal("InvalidOptions", "give one colour for each contour, as six hexadecimal digits")
    denoise, tolerance = options.value("denoise", number), options.value("generalize", number) or 0
    as_polygons = options.flag("polygons")
    when = options.when
    network = site_of(request).for_profile(profile)
    contours = {60 * each: (each, f"#{colour}") for each, colour in zip(minutes, colours, strict=True)}
    areas = network.isochrones(Point(*pair), contours, depart_at=when.depart_at, arrive_by=when.arrive_by)
    features = []
    for area in areas["features"]:
        parts = [part for part in shapely.get_parts(shape(area["geometry"])) if not part.is_empty]
        least = min(1 if denoise is None else denoise, 1) * max((part.area for part in parts), default=0)
        for part in (each.simplify(tolerance / _METRES_PER_DEGREE) for each in parts if each.area >= least):
            geometry = mapping(part if as_polygons else shapely.LineString(part.exterior))
            properties = _properties(*contours[area["properties"]["seconds"]])
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return JSONResponse({"type": "FeatureCollection", "features": features})


def _properties(minutes: float, colour: str) -> dict[str, Any]:
    contour = {"contour": int(minutes) if minutes.is_integer() else minutes, "metric": "time"}
    opacities = dict.fromkeys(("opacity", "fill-opacity", "fillOpacity"), _OPACITY)
    return contour | dict.fromkeys(("color", "fill", "fillColor"), colour) | opacities
