"""Isochrones, as Mapbox gives them."""

import re
from typing import Any

import shapely
from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse
from shapely.geometry import mapping, shape

from tdroute.service.web import osrm_answers
from tdroute.web import limits
from tdroute.web.osrm.requests import AVOID, GENERAL, TIMES, Options, coordinates_of, in_openapi, number
from tdroute.web.problems import Refusal, documented
from tdroute.web.site import site_of

router = APIRouter(tags=["Isochrones"], responses=documented(400, 404, 503))
_OPTIONS = (
    TIMES
    | AVOID
    | {
        "contours_minutes": "The minutes of each contour: 5,10,15",
        "contours_meters": "Or the metres to drive for each, by the shortest route: 1000,5000",
        "contours_colors": "A colour for each contour: 440154,21918c,fde725",
        "exclude": GENERAL["exclude"],
        "polygons": "`true`, or `false` (default) for outlines.",
        "denoise": "Leaves out the parts that are smaller than this share of the largest. By default 1.",
        "generalize": "The tolerance in metres for simplifying.",
        "access_token": "The token for reads, if the server has one.",
    }
)
_COLOURS = ("440154", "46327e", "365c8d", "277f8e", "1fa187", "4ac16d", "a0da39", "fde725")
_OPACITY = 0.33
_METRES_PER_DEGREE = 111_195


@router.get("/isochrone/v1/{profile}/{coordinates}", openapi_extra=in_openapi(_OPTIONS))
@router.get("/isochrone/v1/mapbox/{profile}/{coordinates}", include_in_schema=False)
def isochrone(request: Request, profile: str, coordinates: str) -> JSONResponse:
    """The areas within some minutes or metres of a point as GeoJSON, the largest first."""
    options, (pair,) = Options(request, _OPTIONS), coordinates_of(coordinates, 1, 1)
    metric, sizes = _contours(options)
    colours = options.values("contours_colors", str, ",") or _COLOURS[:: len(_COLOURS) // len(sizes)][: len(sizes)]
    if len(colours) != len(sizes) or not all(re.fullmatch("[0-9a-fA-F]{6}", colour) for colour in colours):
        raise Refusal("InvalidOptions", "give one colour for each contour, as six hexadecimal digits")
    denoise, tolerance = options.value("denoise", number), options.value("generalize", number) or 0
    as_polygons = options.flag("polygons")
    network, vehicle = site_of(request).with_vehicle(profile)
    point, when = options.wishes([pair])[0].point, options.when(vehicle)
    unit, factor = ("seconds", 60) if metric == "time" else ("metres", 1)
    contours = {factor * size: (size, f"#{colour}") for size, colour in zip(sizes, colours, strict=True)}
    if metric == "time":
        areas = network.isochrones(
            point,
            contours,
            depart_at=when.depart_at,
            arrive_by=when.arrive_by,
            avoid=when.avoid,
            profile=vehicle,
            exclude=when.exclude,
        )
    else:
        areas = osrm_answers.isodistances(network, point, sizes, when)
    features = []
    for area in areas["features"]:
        parts = [part for part in shapely.get_parts(shape(area["geometry"])) if not part.is_empty]
        least = min(1 if denoise is None else denoise, 1) * max((part.area for part in parts), default=0)
        for part in (each.simplify(tolerance / _METRES_PER_DEGREE) for each in parts if each.area >= least):
            geometry = mapping(part if as_polygons else shapely.LineString(part.exterior))
            properties = _properties(metric, *contours[area["properties"][unit]])
            features.append({"type": "Feature", "properties": properties, "geometry": geometry})
    return JSONResponse({"type": "FeatureCollection", "features": features})


def _contours(options: Options) -> tuple[str, list[float]]:
    """Mapbox's name for the metric, and the size of each contour."""
    minutes, metres = (options.values(f"contours_{unit}", number, ",") for unit in ("minutes", "meters"))
    sizes = minutes or metres
    if not sizes or min(sizes) == 0 or (minutes and metres):
        raise Refusal("InvalidOptions", "give either contours_minutes or contours_meters, above 0, as in 5,10,15")
    most, unit = (limits.CONTOUR_MINUTES, "minutes") if minutes else (limits.CONTOUR_METRES, "metres")
    if len(sizes) > limits.CONTOURS or max(sizes) > most:
        raise Refusal("TooBig", f"ask for at most {limits.CONTOURS} contours, of up to {most:,} {unit}")
    return "time" if minutes else "distance", sizes


def _properties(metric: str, size: float, colour: str) -> dict[str, Any]:
    contour = {"contour": int(size) if size.is_integer() else size, "metric": metric}
    opacities = dict.fromkeys(("opacity", "fill-opacity", "fillOpacity"), _OPACITY)
    return contour | dict.fromkeys(("color", "fill", "fillColor"), colour) | opacities
