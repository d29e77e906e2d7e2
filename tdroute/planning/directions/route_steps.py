"""The steps of a `Route`, as Python and the command line give them."""

import numpy as np

from tdroute.loaded.roads.road_network import Roads
from tdroute.model.answers.directions import DrawnLeg, DrawnStep
from tdroute.model.answers.results import Route, driven
from tdroute.model.answers.steps import Step
from tdroute.model.errors import InvalidInput
from tdroute.planning.directions import leg_lines
from tdroute.solver.graph.adjacency import NONE


def steps_of_route(roads: Roads, route: Route) -> list[Step]:
    track = driven(route) if isinstance(route, Route) else None
    if track is None:
        raise InvalidInput("give a Route that this network has found")
    if not len(track.line):
        raise InvalidInput("the route has a link whose nodes have no coordinates, so its turns cannot be told")
    # The route may come from a subnetwork or an earlier load, in which the links had other rows.
    rows = [NONE if row == NONE else roads.link(link) for row, link in zip(track.rows, track.step_links, strict=True)]
    track = track._replace(rows=np.array(rows, np.int64))
    steps: list[Step] = []
    for number in range(len(track.legs)):
        if pieces := leg_lines.moving_pieces(track, number):
            leg = leg_lines.draw(roads, pieces, with_steps=True, osm_nodes=None)
            steps += [_step(leg, number, step) for step in leg.steps]
    return steps


def _step(leg: DrawnLeg, number: int, step: DrawnStep) -> Step:
    own, street, crossing = slice(step.first, step.last), step.street, step.crossings[0]
    return Step(
        kind=step.kind,
        modifier=step.modifier,
        name=street.name or None,
        ref=street.ref or None,
        destinations=street.destinations or None,
        exits=street.exits or None,
        roundabout_exit=step.exit,
        classes=step.classes,
        lanes=[lane._asdict() for lane in crossing.lanes],
        location=crossing.location,
        travel_time=round(float(leg.seconds[own].sum()), 3),
        length_m=round(float(leg.metres[own].sum()), 1),
        leg=number,
    )
