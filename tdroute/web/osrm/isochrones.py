"""Isochrones, as Mapbox gives them."""

import re
from collections.abc import Sequence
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
    options = Options(request, _OPTIONS)
    pairs = coordinates_of(coordinates, 1, 1)
    metric, sizes = _contours(options)
    colours = _colours(options, len(sizes))
    denoise = options.value("denoise", number)
    least_share = 1 if denoise is None else min(denoise, 1)
    tolerance = (options.value("generalize", number) or 0) / _METRES_PER_DEGREE
    as_polygons = options.flag("polygons")
    network, vehicle = site_of(request).with_vehicle(profile)
    point = options.wishes(pairs)[0].point
    conditions = options.conditions(vehicle)
    unit, factor = ("seconds", 60) if metric == "time" else ("metres", 1)
    contours = {factor * size: (size, f"#{colour}") for size, colour in zip(sizes, colours, strict=True)}
    if metric == "time":
        areas = network.isochrones(
            point,
            contours,
            depart_at=conditions.depart_at,
            arrive_by=conditions.arrive_by,
            avoid=conditions.avoid,
            profile=vehicle,
            exclude=conditions.exclude,
        )
    else:
        areas = osrm_answers.isodistances(network, point, sizes, conditions)
    features = []
    for area in areas["features"]:
        parts = [part for part in shapely.get_parts(shape(area["geometry"])) if not part.is_empty]
        least = least_share * max((part.area for part in parts), default=0)
        kept = [part.simplify(tolerance) for part in parts if part.area >= least]
        for part in kept:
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


def _colours(options: Options, count: int) -> Sequence[str]:
    evenly_spaced = _COLOURS[:: len(_COLOURS) // count][:count]
    colours = options.values("contours_colors", str, ",") or evenly_spaced
    if len(colours) != count or not all(re.fullmatch("[0-9a-fA-F]{6}", colour) for colour in colours):
        raise Refusal("InvalidOptions", "give one colour for each contour, as six hexadecimal digits")
    return colours


def _properties(metric: str, size: float, colour: str) -> dict[str, Any]:
    contour = {"contour": int(size) if size.is_integer() else size, "metric": metric}
    opacities = dict.fromkeys(("opacity", "fill-opacity", "fillOpacity"), _OPACITY)
    return contour | dict.fromkeys(("color", "fill", "fillColor"), colour) | opacities
