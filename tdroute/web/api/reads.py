"""The JSON API's questions."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request

from tdroute.model.answers.maps import Comparison, Dispatch, FoundPlace, LinkHistory, Overview
from tdroute.model.answers.reports import Status
from tdroute.model.answers.trips import TripEta
from tdroute.model.clock.times import to_seconds
from tdroute.model.definitions import Incident, TreeSet
from tdroute.model.errors import InvalidInput
from tdroute.model.places import Place, Point, as_pair
from tdroute.service.web import api_rows, dispatch, map_data
from tdroute.web import limits
from tdroute.web.admission import access
from tdroute.web.api.bodies import Departure, Guidance, NetworkEntry, PathEntry, Text, Time, TreeEntry
from tdroute.web.problems import Refusal, documented
from tdroute.web.site import NamedNetwork, site_of

router = APIRouter(prefix="/api", tags=["API"], responses=documented(400, 404, 503))
_PLACE = "A point as lon,lat, or a node id."
Origin = Annotated[str, Query(alias="from", description=_PLACE)]
Destination = Annotated[str, Query(alias="to", description=_PLACE)]
Profile = Annotated[str | None, Query(description="The name of a stored profile, or a kind of vehicle.")]
Avoid = Annotated[list[str] | None, Query(description="An id, a name, @lon,lat or WKT to close for this question.")]


def place_of(text: str) -> Place:
    return Point(*pair) if (pair := as_pair(text)) else text


@router.get("/networks")
def networks(request: Request) -> list[NetworkEntry]:
    """The networks' names."""
    site = site_of(request)
    names = site.database.networks()
    return [NetworkEntry(network=name, is_default=name == site.default or len(names) == 1) for name in names]


@router.get("/status")
def status(request: Request) -> list[Status]:
    """The freshness of every tree set, as in the view `tdroute.status`."""
    return site_of(request).database.status()


@router.get("/networks/{network}")
def overview(network: NamedNetwork) -> Overview:
    """Where a network lies, and how fresh its feed and its trees are."""
    return map_data.overview(network)


@router.get("/networks/{network}/tree-sets")
def tree_sets(network: NamedNetwork) -> list[TreeSet]:
    """The tree sets that each cycle computes."""
    return network.tree_sets()


@router.get("/networks/{network}/tree", response_model=list[TreeEntry])
def tree(
    network: NamedNetwork,
    root: Annotated[str, Query(description=_PLACE)],
    tree_set: str = "default",
    seconds: Annotated[float | None, Query(ge=0, description="Only the nodes within so many.")] = None,
) -> list[dict[str, Any]]:
    """A root's published tree, nearest node first."""
    nodes = network.tree(root, tree_set).values()
    return [node._asdict() for node in nodes if seconds is None or node.agg_cost <= seconds]


@router.get("/networks/{network}/path", response_model=list[PathEntry])
def path(
    network: NamedNetwork,
    origin: Annotated[str, Query(alias="from", description="A node id.")],
    destination: Annotated[str, Query(alias="to", description="A node id.")],
    tree_set: str = "default",
) -> list[dict[str, Any]]:
    """A path in the published trees, as `tdroute.path` gives it. It is empty if there is none."""
    return api_rows.stored_path(network, origin, destination, tree_set)


@router.get("/networks/{network}/guidance")
def guidance(
    network: NamedNetwork,
    destination: Annotated[str, Query(alias="to", description="A root of a guidance tree set.")],
    node: Annotated[str | None, Query(description="Where the vehicle is.")] = None,
    after_link: Annotated[str | None, Query(description="Or the link that it leaves, so that turn rules hold.")] = None,
    at: Time | None = None,
    tree_set: str = "default",
) -> Guidance:
    """The link to take next, by the published guidance. It is null on arrival, or with no route."""
    if node is not None and after_link is None:
        return Guidance(link=network.next_link(node, destination, at, tree_set=tree_set))
    if node is None and after_link is not None:
        return Guidance(link=network.next_link_after(after_link, destination, at, tree_set=tree_set))
    raise InvalidInput("give either node or after_link")


@router.get("/networks/{network}/departures")
def departures(
    network: NamedNetwork,
    origin: Origin,
    destination: Destination,
    start: Time,
    end: Time,
    step_seconds: Annotated[float, Query(ge=1, le=86_400)] = 300,
    avoid: Avoid = None,
    profile: Profile = None,
) -> list[Departure]:
    """The fastest trip for each departure from `start` to `end`."""
    zone = network.settings.tzinfo
    if (to_seconds(end, zone) - to_seconds(start, zone)) / step_seconds >= limits.DEPARTURES:
        raise Refusal("TooBig", f"ask for at most {limits.DEPARTURES} departures; use a longer step")
    found = network.departures(
        place_of(origin), place_of(destination), start, end, step_seconds=step_seconds, avoid=avoid, profile=profile
    )
    return [Departure.model_validate(route, from_attributes=True) for route in found.routes]


@router.get("/networks/{network}/comparison")
def comparison(
    network: NamedNetwork,
    origin: Origin,
    destination: Destination,
    depart_at: Time | None = None,
    avoid: Avoid = None,
    profile: Profile = None,
) -> Comparison:
    """The fastest route, its alternatives, and what routing on current traffic would do."""
    return map_data.compare(network, place_of(origin), place_of(destination), depart_at, avoid, profile)


@router.get("/networks/{network}/measurements")
def measurements(network: NamedNetwork, link: str, at: Time | None = None) -> LinkHistory:
    """A link's measurements and its forecast, three hours to either side of `at`."""
    return map_data.link_history(network, link, at)


@router.get("/networks/{network}/incidents")
def incidents(network: NamedNetwork) -> list[Incident]:
    """Past, present and future closures and slowdowns."""
    return network.incidents()


@router.get("/networks/{network}/places")
def places(network: NamedNetwork, q: Annotated[str, Query(min_length=1, max_length=200)]) -> list[FoundPlace]:
    """The streets whose names begin with these words, or the junctions of two, as in "market & 7th"."""
    return dispatch.find(network, q)


@router.get("/networks/{network}/dispatch")
def dispatch_list(
    request: Request, network: NamedNetwork, at: Time | None = None, trip_id: Text | None = None
) -> Dispatch:
    """Present and planned incidents, unusual roads, late trips and rounds. `trip_id` picks a round to draw."""
    return dispatch.overview(network, at, access.has_token(site_of(request), request.scope), trip_id)


@router.get("/networks/{network}/trips")
def trips(network: NamedNetwork) -> list[TripEta]:
    """The latest answer to each standing trip."""
    return network.trips()


@router.get("/networks/{network}/trips/{trip_id:path}")
def trip(network: NamedNetwork, trip_id: str) -> TripEta:
    """The latest answer to one standing trip, with its links."""
    return network.trip(trip_id)
