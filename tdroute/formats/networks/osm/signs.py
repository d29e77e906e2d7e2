"""What a way's signs and road markings tell a driver."""

import json

from tdroute.formats.networks.osm.conditions import Tags

Signs = tuple[str | None, str | None]  # as JSON: of any link of the way, and of the one that ends it


def of_way(tags: Tags, direction: str, is_one_way: bool) -> Signs:
    def tag(key: str) -> str | None:
        """Without a direction, it speaks of a one-way road."""
        return tags.get(f"{key}:{direction}") or (tags.get(key) if is_one_way else None)

    places = tag("destination") or tag("destination:street")
    destinations = ": ".join(part.replace(";", ", ") for part in (tag("destination:ref"), places) if part)
    along = {"ref": _listed(tags.get("ref")), "destinations": destinations, "exits": _listed(tags.get("junction:ref"))}
    return _as_json(along), _as_json(along | {"lanes": tag("turn:lanes")})


def _listed(text: str | None) -> str | None:
    return text and "; ".join(part.strip() for part in text.split(";"))


def _as_json(fields: dict[str, str | None]) -> str | None:
    given = {name: value for name, value in fields.items() if value}
    return json.dumps(given, ensure_ascii=False) if given else None
