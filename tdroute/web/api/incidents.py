"""The JSON API's changes to incidents. Each needs the token."""

from typing import Annotated

from fastapi import Depends, Query, Request

from tdroute.model.answers.maps import ClosurePreview
from tdroute.model.answers.reports import IncidentReport
from tdroute.model.definitions import Incident
from tdroute.model.options import ReadOptions
from tdroute.service.web import dispatch
from tdroute.web.api.bodies import Ending, IncidentFields, NewIncident, Time
from tdroute.web.api.reads import place_of
from tdroute.web.api.writes import new_router
from tdroute.web.site import NamedNetwork

router = new_router()
_ANY_FILE = {"requestBody": {"required": True, "content": {"*/*": {"schema": {"type": "string", "format": "binary"}}}}}


async def _content(request: Request) -> bytes:
    return await request.body()


@router.post("/incidents", status_code=201)
def add_incident(network: NamedNetwork, incident: NewIncident) -> Incident:
    """Close a place, or slow it."""
    return network.add_incident(**incident.arguments)


@router.post("/incidents/import", openapi_extra=_ANY_FILE)
def import_incidents(
    network: NamedNetwork,
    content: Annotated[bytes, Depends(_content)],
    source: Annotated[str, Query(description="Any name for where the files come from.")] = "default",
    allow_empty: bool = False,
    timezone: str | None = None,
    crs: str | None = None,
) -> IncidentReport:
    """Make a source's incidents match the feed, table or layer in the body, which may be gzipped."""
    options = ReadOptions(timezone=timezone, crs=crs)
    return network.import_incidents(content, source, allow_empty=allow_empty, options=options)


@router.post("/incidents/preview")
def preview(
    network: NamedNetwork,
    incident: NewIncident,
    origin: Annotated[str | None, Query(alias="from")] = None,
    destination: Annotated[str | None, Query(alias="to")] = None,
    depart_at: Time | None = None,
) -> ClosurePreview:
    """What closing the place for its whole period would do to a route and to the standing trips. Nothing is stored."""
    ends = (place_of(origin), place_of(destination)) if origin and destination else None
    return dispatch.preview(network, incident.arguments | {"repeat": None}, ends, depart_at)


@router.patch("/incidents/{incident_id:int}")
def update_incident(network: NamedNetwork, incident_id: int, changes: IncidentFields) -> Incident:
    """Change the fields that are sent. Null takes a value away."""
    return network.update_incident(incident_id, **changes.model_dump(exclude_unset=True))


@router.post("/incidents/{incident_id}/end")
def end_incident(network: NamedNetwork, incident_id: int, ending: Ending | None = None) -> Incident | None:
    """End an incident, by default now. It stays in the record."""
    return network.end_incident(incident_id, ending.at if ending else None)


@router.delete("/incidents/{incident_id:int}", status_code=204)
def remove_incident(network: NamedNetwork, incident_id: int) -> None:
    """Delete an incident."""
    network.remove_incident(incident_id)
