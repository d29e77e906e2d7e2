"""Small random networks, and plain brute-force answers that share no code with tdroute.

Times are seconds since midnight of the test day.
"""

import math
import random
from dataclasses import dataclass, field
from itertools import pairwise

import polars as pl

from tests.helpers import at

DAY = 86_400


@dataclass
class Link:
    id: str
    tail: str
    head: str
    free_flow: float
    points: list = field(default_factory=list)  # (second of the day, travel time)
    incidents: list = field(default_factory=list)  # (start, end, travel time); inf: no end, closed

    def pieces(self):
        return pairwise([(t + day * DAY, value) for day in (-2, -1, 0, 1, 2) for t, value in self.points])

    def cost(self, time):
        cost = self.free_flow
        for (t0, c0), (t1, c1) in self.pieces():
            if t0 <= time < t1:
                cost = c0 + (c1 - c0) * (time - t0) / (t1 - t0)
        return max([cost, *(value for start, end, value in self.incidents if start <= time < end)])

    def exit(self, time, waiting):
        entries = [time]
        if waiting:  # the exit time is piecewise linear in the entry, so its minimum is at a corner
            entries += [end for _, end, _ in self.incidents if end < math.inf]
            for (t0, c0), (t1, c1) in self.pieces():
                floors = [value for *_, value in self.incidents if c1 < value < c0]
                entries += [t1, *(t0 + (t1 - t0) * (c0 - floor) / (c0 - c1) for floor in floors)]
        best = math.inf
        for entry in sorted(entry for entry in entries if entry >= time):
            if entry >= best:
                break
            best = min(best, entry + self.cost(entry))
        return best


@dataclass
class World:
    nodes: list
    links: list
    waiting: bool = True
    zones: set = field(default_factory=set)  # never passed through
    turns: dict = field(default_factory=dict)  # (from link, to link): penalty

    def store(self, db, name):
        def clock(seconds):
            return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"

        rows = {
            "nodes": ("node_id through", [(node, node not in self.zones) for node in self.nodes]),
            "links": (
                "link_id from_node to_node travel_time",
                [(k.id, k.tail, k.head, k.free_flow) for k in self.links],
            ),
            "costs": ("link_id time travel_time", [(k.id, clock(t), c) for k in self.links for t, c in k.points]),
            "turns": (
                "from_link to_link penalty",
                [(*turn, "forbidden" if p == math.inf else str(p)) for turn, p in self.turns.items()],
            ),
        }
        tables = {table: pl.DataFrame(data, columns.split(), orient="row") for table, (columns, data) in rows.items()}
        network = db.import_network(name, tables, waiting="allowed" if self.waiting else "forbidden")
        for link in self.links:
            for start, end, value in link.incidents:
                ends_at = None if end == math.inf else at(end)
                travel_time = None if value == math.inf else value
                network.add_incident(link.id, starts_at=at(start), ends_at=ends_at, travel_time=travel_time)
        return network

    def step(self, previous, link, time):
        """When `link` is left by a vehicle that left `previous` at `time`."""
        if previous is not None:
            time += math.inf if link.tail in self.zones else self.turns.get((previous.id, link.id), 0)
        return link.exit(time, self.waiting) if time < math.inf else time

    def leaving(self, node):
        return [link for link in self.links if link.tail == node]

    def drive(self, origin, link_ids, depart):
        """The node and the time at which the links end."""
        node, previous, time = origin, None, depart
        for link_id in link_ids:
            (link,) = (link for link in self.leaving(node) if link.id == link_id)
            node, previous, time = link.head, link, self.step(previous, link, time)
        return node, time

    def earliest(self, origin, depart):
        """Bellman-Ford over links: the earliest arrival at each reachable node. Needs FIFO or waiting."""
        exits = {link.id: self.step(None, link, depart) for link in self.leaving(origin)}
        changed = True
        while changed:
            changed = False
            for previous in self.links:
                for link in self.leaving(previous.head) if previous.id in exits else []:
                    time = self.step(previous, link, exits[previous.id])
                    if time < exits.get(link.id, math.inf) - 1e-9:
                        exits[link.id], changed = time, True
        arrivals = {origin: depart}
        for link in self.links:
            if exits.get(link.id, math.inf) < arrivals.get(link.head, math.inf):
                arrivals[link.head] = exits[link.id]
        return arrivals

    def loopless(self, node, destination, visited=()):
        """Every sequence of link ids to the destination that repeats no node."""
        if node == destination:
            yield []
            return
        for link in self.leaving(node):
            if link.head != node and link.head not in visited:
                yield from ([link.id, *rest] for rest in self.loopless(link.head, destination, (*visited, node)))

    def best_walk(self, origin, destination, depart, latest):
        """The earliest arrival up to `latest` over all walks, loops included. Links must take time."""
        best, pending = math.inf, [(origin, None, depart)]
        while pending:
            node, previous, time = pending.pop()
            if time <= min(best, latest):
                if node == destination:
                    best = time
                else:
                    pending += [(link.head, link, self.step(previous, link, time)) for link in self.leaving(node)]
        return best


def random_world(seed, *, fifo=False, waiting=True, incidents=False, turns=False, least=0, size=7):
    """Costs change from 23:00 to 01:00, so that trips cross midnight. Parallel links and self-loops occur."""
    rng = random.Random(seed)
    nodes = [f"n{number}" for number in range(size)]
    world = World(nodes, [], waiting, set(rng.sample(nodes, rng.choice([0, 1, 2]))))
    for number in range(rng.randint(2 * size, 3 * size)):
        link = Link(
            f"l{number}", rng.choice(nodes), rng.choice(nodes), rng.choice([least, *[rng.randint(200, 900)] * 4])
        )
        if rng.random() < 0.7:
            times = sorted(t % DAY for t in rng.sample(range(-3600, 3601, 300), rng.randint(1, 8)))
            link.points = [(t, max(least, link.free_flow) + rng.randint(0, 300 if fifo else 2500)) for t in times]
        while incidents and rng.random() < 0.25:
            start = DAY + rng.randint(-3600, 2400)
            end = rng.choice([math.inf, *[start + rng.randint(1, 2400)] * 4])
            link.incidents.append((start, end, rng.choice([math.inf, rng.randint(300, 2000)])))
        world.links.append(link)
    for link in world.links if turns else []:
        for following in world.leaving(link.head):
            if rng.random() < 0.3:
                world.turns[link.id, following.id] = rng.choice([math.inf, rng.randint(1, 400)])
    return world


def departure(seed):
    return DAY + random.Random(seed).randint(-3000, 1200)
