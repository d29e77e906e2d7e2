"""Who pays a toll on a way, and whether it is paved."""

from tdroute.formats.networks.osm import vehicles
from tdroute.formats.networks.osm.conditions import Tags
from tdroute.model.profiles import KINDS, Kind

UNPAVED = """unpaved compacted fine_gravel gravel pebblestone shells rock ground dirt earth grass grass_paver mud sand
    woodchips snow ice salt clay""".split()  # noqa: SIM905
_EUROPEAN_CLASSES = {"hgv": ("N3", "N2"), "goods": ("N1",), "bus": ("M3", "M2")}


def payers(tags: Tags) -> list[str | None]:
    """The condition on those who pay, if any do."""

    def pays(kind: Kind) -> bool:
        keys = [*(f"toll:{mode}" for mode in (*_EUROPEAN_CLASSES.get(kind, ()), *vehicles.modes_of(kind))), "toll"]
        return next((tags[key] for key in keys if key in tags), "no") == "yes"

    kinds = [kind for kind in KINDS if pays(kind)] if any(key.startswith("toll") for key in tags) else []
    return [vehicles.condition_on(kinds)] if kinds else []


def is_unpaved(tags: Tags) -> bool:
    if "surface" in tags:
        return tags["surface"].split(";")[0].strip() in UNPAVED
    if "tracktype" in tags:
        return tags["tracktype"] not in ("", "grade1")
    return tags.get("highway") == "track"
