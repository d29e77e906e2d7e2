"""A link's cost, layer by layer."""

import numpy as np

from tdroute.forecast import queues
from tdroute.loaded.costs.traffic import Traffic
from tdroute.model.answers.reports import CostLayers
from tdroute.model.arrays import NO_LOAD
from tdroute.solver.costs import layer_costs, layers
from tdroute.solver.costs.layers import NOT_LIVE, ORDINARY, Live, Outlook, Period


def explain(traffic: Traffic, link: int, entry: float, as_of: float, is_imported: bool) -> CostLayers:
    roads, step, typical = traffic.roads, traffic.settings.slice_seconds, traffic.week.typical
    column, share = int(roads.topology.link_column[link]), float(roads.links.share[link])
    boundaries, period = np.arange(2) + int(entry // step), traffic.period(entry, entry + step)
    with traffic.lock:
        forecast = traffic.forecast(as_of)
        outlook, live = forecast.outlook, forecast.live
    unmeasured = NOT_LIVE._replace(start=live.start)

    def under(some: Outlook = ORDINARY, states: Live = unmeasured, dated: Period = period) -> float:
        pair = layer_costs.table_of(layers.stacked(typical, dated, some, states), boundaries, np.array([column]))
        return round(share * float(np.interp(entry / step, boundaries, pair.ravel())), 3)

    is_live = layer_costs.is_live(live, column)
    seconds = {
        "free flow": round(share * float(roads.topology.free_flow[column]), 3),
        "typical week": under(dated=period._replace(dated=period.dated[:0])),
        "dated forecast": under(),
        "kind of day": under(ORDINARY._replace(at=outlook.at, day_factor=outlook.day_factor)),
        "drift": under(outlook._replace(areas=ORDINARY.areas)),
    }
    if live.guided_share:
        seconds["bookings"] = under(outlook._replace(areas=ORDINARY.areas), _bookings_alone(live, column))
    seconds["live measurements" if is_live else "roads nearby"] = under(outlook._replace(lean=0.0), live)
    if is_live and outlook.lean:
        seconds["leaning to current traffic"] = under(outlook, live)
    seconds["incidents and rules"] = traffic.link_cost(link, entry, as_of)
    learned = {layers.NO_DATA: "free flow", layers.GUESSED: "inferred", layers.KNOWN: "measured"}
    if is_live:
        source = "measured"
    elif is_imported:
        source = "imported"
    else:
        source = learned[typical.source.item(column)]
    return CostLayers(travel_time=seconds["incidents and rules"], source=source, layers=seconds)


def added_up(parts: list[tuple[CostLayers, float]]) -> CostLayers:
    """Of a segment's links, each with its share. The layers and the source are those of the one that takes longest."""
    main = max(parts, key=lambda part: part[1] * part[0].layers["free flow"])[0]

    def up_to_layer(cost: CostLayers, place: int) -> float:
        below_incidents = list(cost.layers.values())[:-1]
        return below_incidents[min(place, len(below_incidents) - 1)]

    totals = [sum(share * up_to_layer(cost, place) for cost, share in parts) for place in range(len(main.layers) - 1)]
    total = round(sum(share * cost.travel_time for cost, share in parts), 3)
    seconds = dict(zip(main.layers, [*(round(each, 3) for each in totals), total], strict=True))
    return CostLayers(travel_time=total, source=main.source, layers=seconds)


def _bookings_alone(live: Live, column: int) -> Live:
    own = queues.states_with(live, np.array([column]), NO_LOAD)
    own.states[:, layers.OBSERVED_AT] = -np.inf
    return own._replace(latest=np.ones(column + 1, np.int32), end=len(own.states))
