"""JSON and XML feeds as plain dicts and lists, and the values in them."""

from collections.abc import Callable, Iterable
from datetime import datetime, tzinfo
from typing import Any

import shapely

from tdroute.formats.tables.files.xml_elements import Element
from tdroute.formats.tables.times import spellings
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, quoted
from tdroute.model.incidents import Declaration, Feed, Skipped

Fields = dict[str, Any]
Events = Iterable[tuple[str, Declaration | Skipped]]  # each with what is added to its id
_MOST_TEXT = 2000
OVER: Events = (("", "over, cancelled or a test"),)
WITHOUT_COORDINATES: Events = (("", "without coordinates"),)
WITHOUT_EFFECT: Events = (("", "without an effect on traffic"),)
FOR_SOME_VEHICLES: Events = (("", "for some vehicles only"),)


def as_fields(element: Element) -> Any:
    """Its attributes and children by name, or else its text. Children of one name make a list."""
    if not element.children and (element.text.strip() or not element.attributes):
        return element.text.strip()
    found: Fields = {}
    for child in element.children:
        found.setdefault(child.name, []).append(as_fields(child))
    return element.attributes | {name: values[0] if len(values) == 1 else values for name, values in found.items()}


def as_list(value: Any, member: str = "") -> list[Any]:
    """XML wraps a list's members in elements of their own, and a list of one is that one."""
    if isinstance(value, dict) and list(value) == [member]:
        return as_list(value[member])
    if isinstance(value, list):
        return [one for each in value for one in as_list(each, member)]
    return [] if value in (None, "") else [value]


def field_of(value: Any, name: str) -> Any:
    """None unless the value is an object that has it."""
    return value.get(name) if isinstance(value, dict) else None


def text_of(*values: Any) -> str | None:
    """The first that is not empty, as text that can be stored."""
    text = next((str(value).strip() for value in values if value not in (None, "", [], {})), "")
    return text.replace("\0", "").encode(errors="replace").decode()[:_MOST_TEXT] or None


def instant(value: Any, zone: tzinfo) -> float | None:
    if value in (None, ""):
        return None
    moment: datetime | None = spellings.parse_timestamp(str(value), zone, day_first=True)
    if moment is None:
        if str(value)[:4].isdigit() and int(str(value)[:4]) >= 2200:  # a way of saying "never"
            return None
        raise InvalidInput(f"cannot read the time {quoted(value)}")
    return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).timestamp()


def speed(value: Any, kmh_per_unit: float = 1) -> float | None:
    return float(value) * kmh_per_unit if value not in (None, "") and 1 <= float(value) <= 500 else None


def lanes(value: Any) -> int | None:
    return None if value in (None, "") else min(max(int(float(value)), 0), 100)


def from_geojson(geometry: Fields) -> shapely.Geometry:
    if geometry.get("type") == "LineString" and len(geometry["coordinates"]) == 1:
        return shapely.Point(geometry["coordinates"][0])
    return shapely.geometry.shape(geometry)


def through(points: list[Any]) -> shapely.Geometry:
    return shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0])


def latitude_first(text: str, dimensions: int = 2) -> list[tuple[float, float]]:
    numbers = [float(each) for each in text.replace(",", " ").split()]
    if not numbers or len(numbers) % dimensions:
        raise InvalidInput(f"{quoted(text)} is no list of latitudes and longitudes")
    return list(zip(numbers[1::dimensions], numbers[::dimensions], strict=True))


def as_wkt(shape: shapely.Geometry) -> str:
    if not (abs(shapely.get_coordinates(shape)) <= (180, 90)).all():
        raise InvalidInput("its coordinates are no longitudes and latitudes")
    return str(shapely.to_wkt(shape, rounding_precision=7, output_dimension=2))


def add_events(feed: Feed, event_id: Any, where: str, read: Callable[[], Events]) -> None:
    """One event that cannot be read must not hold up a feed's others."""
    name = (text_of(event_id) or where)[: limits.ID_BYTES]
    try:
        events = list(read())
    except InvalidInput as error:
        feed.unreadable[name] = f"{where}: {error}"
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, shapely.errors.ShapelyError) as error:
        feed.unreadable[name] = f"{where}: it does not keep to {feed.format} ({quoted(error)})"
    else:
        for ending, event in events:
            feed.add(name + ending, event)
