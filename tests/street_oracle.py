"""Random street networks with every kind of rule, and a plain search over whole histories.

It shares no code with tdroute. Times are seconds since midnight of the test day.
"""

import heapq
import math
import random
from dataclasses import dataclass, field, replace
from itertools import count

import polars as pl

import tdroute
from tests.oracle import DAY, Link

RING, YARDS = 5, 2
LEAVING, PUBLIC, ENTERING = "leaving", "public", "entering"
VEHICLES = {
    "hgv": lambda profile: profile.kind == "hgv",
    "car|goods|hgv": lambda profile: profile.kind not in ("taxi", "bus"),
    "height>3.5": lambda profile: (profile.height_m or 0) > 3.5,
    "hgv|bus weight>7.5": lambda profile: profile.kind in ("hgv", "bus") and (profile.weight_t or 0) > 7.5,
    "hazmat": lambda profile: profile.hazmat,
}


@dataclass
class Town:
    """Public roads join the nodes of a ring. Only roads that serve a trip's ends lead to the yards."""

    points: dict
    waiting: bool
    links: list = field(default_factory=list)
    ends_only: set = field(default_factory=set)
    penalties: dict = field(default_factory=dict)
    bans: list = field(default_factory=list)  # (link ids, None or (start, end))
    closures: list = field(default_factory=list)  # (link id, start, end), every day
    limits: list = field(default_factory=list)  # (link ids, None or (start, end), one of VEHICLES)
    tolls: set = field(default_factory=set)
    top_speed: float = math.inf  # metres a second

    def for_vehicle(self, profile):
        """The town as one without limits, in which those that stop this vehicle hold for all."""
        own = [(ids, span) for ids, span, vehicles in self.limits if VEHICLES[vehicles](profile)]
        own += [((link,), None) for link in self.tolls if "toll" in profile.exclude]
        return replace(
            self,
            bans=self.bans + [(ids, span) for ids, span in own if len(ids) > 1 or not span],
            closures=self.closures + [(ids[0], *span) for ids, span in own if len(ids) == 1 and span],
            top_speed=(profile.max_speed_kmh or math.inf) / 3.6,
        )

    def bend(self, link):
        """Each link bends at a place of its own, so that a point there lies on it alone."""
        (x0, y0), (x1, y1), number = self.points[link.tail], self.points[link.head], self.links.index(link) + 1
        return round((x0 + x1) / 2 + (y0 - y1) * number / 128, 7), round((y0 + y1) / 2 + (x1 - x0) * number / 128, 7)

    def place(self, place):
        """A node, or a link's bend, which is halfway along it."""
        return place if isinstance(place, str) else tdroute.Point(*self.bend(place), radius_m=0.01)

    def store(self, db, name):
        def clock(seconds):
            return f"{seconds % DAY // 3600:02}:{seconds // 60 % 60:02}"

        def hours(span):
            return span and "-".join(map(clock, span))

        def line(link):
            corners = self.points[link.tail], self.bend(link), self.points[link.head]
            return f"LINESTRING({','.join(f'{x} {y}' for x, y in corners)})"

        rules = [(ids[-1], " > ".join(ids[:-1]), "forbidden", hours(span), None) for ids, span in self.bans]
        rules += [(link, None, "forbidden", hours(span), None) for link, *span in self.closures]
        rules += [(ids[-1], " > ".join(ids[:-1]), "forbidden", hours(span), who) for ids, span, who in self.limits]
        rules += [(link, None, "toll", None, None) for link in sorted(self.tolls)]
        rows = {
            "nodes": ("node_id lon lat", [(node, *point) for node, point in self.points.items()]),
            "links": (
                "link_id from_node to_node travel_time length_m ends_only geometry",
                [
                    (k.id, k.tail, k.head, k.free_flow, 10 * k.free_flow, k.id in self.ends_only, line(k))
                    for k in self.links
                ],
            ),
            "costs": ("link_id time travel_time", [(k.id, clock(t), c) for k in self.links for t, c in k.points]),
            "turns": ("from_link to_link penalty", [(*turn, seconds) for turn, seconds in self.penalties.items()]),
            "link_rules": ("link_id after_links effect hours vehicles", rules),
        }
        tables = {table: pl.DataFrame(data, columns.split(), orient="row") for table, (columns, data) in rows.items()}
        return db.import_network(name, tables, waiting="allowed" if self.waiting else "forbidden")

    def _past(self, spans, time):
        """When a vehicle can go on that comes to something closed in these spans."""
        while ends := [end for start, end in spans if start <= time < end]:
            if not self.waiting:
                return math.inf
            time = max(ends)
        return time

    def along(self, history, link, time, share=1.0):
        """When a share of a link has been driven, by a vehicle that came by the links of `history`."""
        driven = (*history, link.id)
        spans = [span for ids, span in self.bans if driven[-len(ids) :] == ids]
        if None in spans:
            return math.inf
        time = self._past(spans, time + self.penalties.get(driven[-2:], 0))
        time = self._past([span for closed, *span in self.closures if closed == link.id], time)
        least = 10 * link.free_flow / self.top_speed
        return time + share * max(link.cost(time), least) if time < math.inf else time

    def _phase_on(self, phase, link):
        if link.id in self.ends_only:
            return LEAVING if phase == LEAVING else ENTERING
        return None if phase == ENTERING else PUBLIC

    def earliest(self, origin, destination, depart, latest=math.inf):
        """Places are nodes or links' bends. Without waiting it tries every walk that arrives by `latest`."""
        if origin == destination:
            return depart
        order, best, seen = count(), math.inf, set()
        if isinstance(origin, str):
            pending = [(depart, 0, origin, (), LEAVING if origin.startswith("yard") else PUBLIC)]
        else:
            phase = LEAVING if origin.id in self.ends_only else PUBLIC
            pending = [(self.along((), origin, depart, 0.5), 0, origin.head, (origin.id,), phase)]
        while pending and pending[0][0] < min(best, latest):
            time, _, node, history, phase = heapq.heappop(pending)
            if (state := (node, history, phase, None if self.waiting else round(time, 6))) in seen:
                continue
            seen.add(state)
            if node == destination and (phase != ENTERING or node.startswith("yard")):
                best = time
            for link in self.links:
                if link.tail == node and (following := self._phase_on(phase, link)):
                    if link is destination:
                        best = min(best, self.along(history, link, time, 0.5))
                    entry = (
                        self.along(history, link, time),
                        next(order) + 1,
                        link.head,
                        (*history[-2:], link.id),
                        following,
                    )
                    heapq.heappush(pending, entry)
        return best


def random_town(seed, waiting=True, with_limits=False):
    rng = random.Random(seed)
    angles = {f"n{n}": math.tau * n / RING for n in range(RING)}
    points = {
        node: (round(0.01 * math.cos(angle), 7), round(0.01 * math.sin(angle), 7)) for node, angle in angles.items()
    }
    town = Town(points | {f"yard{n}": (0.003 * n - 0.002, 0.001) for n in range(YARDS)}, waiting)
    ring, yards = list(points), [f"yard{n}" for n in range(YARDS)]

    def add(tail, head, ends_only=False):
        link = Link(f"l{len(town.links)}", tail, head, 2 * rng.randint(30, 200))
        times = sorted(t % DAY for t in rng.sample(range(-3600, 3601, 300), rng.choice([0, 3, 6])))
        link.points = [(t, link.free_flow + rng.randint(0, 300)) for t in times]
        town.links.append(link)
        town.ends_only.update([link.id] * ends_only)

    def span():
        start = DAY + 60 * rng.randint(-30, 30)
        return start, start + 60 * rng.randint(1, 20)

    for number, node in enumerate(ring):
        add(node, ring[number - 1])
        add(ring[number - 1], node)
    for _ in range(3):
        add(*rng.sample(ring, 2))
    for _ in range(8):
        add(*rng.sample([*ring, *yards, *yards][rng.choice([0, 3]) :], 2), ends_only=True)
    town.links = [link for link in town.links if link.tail != link.head]
    for _ in range(14):
        chain = [rng.choice(town.links)]
        while len(chain) < rng.choice([2, 3, 4]) and (onward := [k for k in town.links if k.tail == chain[-1].head]):
            chain.append(rng.choice(onward))
        ids = tuple(link.id for link in chain)
        if len(ids) == 2 and rng.random() < 0.5:
            town.penalties[ids] = rng.randint(1, 200)
        elif len(ids) > 1:
            town.bans.append((ids, span() if rng.random() < 0.5 else None))
    town.closures = [(link.id, *span()) for link in rng.sample(town.links, 3)]
    if with_limits:
        # The ring stays open one way, so that every vehicle gets everywhere.
        chains = [ids for ids, _ in town.bans[::2]] + [(link.id,) for link in town.links[1 : 2 * RING + 3 : 2]]
        town.bans = town.bans[1::2]
        town.limits = [(ids, rng.choice([None, span()]), rng.choice(list(VEHICLES))) for ids in chains]
        town.tolls = {link.id for link in rng.sample(town.links[1 : 2 * RING : 2], 2)}
    return town


def departure_in(seed):
    return DAY + random.Random(seed).randint(-1500, 600)
