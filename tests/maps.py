"""Small OpenStreetMap files, drawn as text."""

from xml.sax.saxutils import quoteattr

import tdroute

CELL_DEGREES = 0.001
CELL_METRES = 111.195
CELL_SECONDS = CELL_METRES / 10  # at the 36 km/h that a way has unless it says otherwise


class Map:
    """A letter in `art` is a node, and a digit marks a point. A way is named by its nodes' letters.

    Tags are written `key=value`, separated by ` | `. A restriction is (from, via, to, tags), where `via` is a node or
    a list of ways.
    """

    def __init__(self, art, ways, nodes=None, restrictions=()):
        rows = art.strip("\n").splitlines()
        self.places = {
            mark: (10 + column * CELL_DEGREES, (len(rows) - row) * CELL_DEGREES)
            for row, line in enumerate(rows)
            for column, mark in enumerate(line)
            if mark.isalnum()
        }
        self.ways = ways if isinstance(ways, dict) else dict.fromkeys(ways.split(), "")
        self.nodes, self.restrictions = nodes or {}, restrictions

    def xml(self):
        way_ids = {name: number for number, name in enumerate(self.ways, 1)}
        lines = [
            f'<node id="{ord(mark)}" lon="{lon:.7f}" lat="{lat:.7f}">{_tags(self.nodes.get(mark, ""))}</node>'
            for mark, (lon, lat) in sorted(self.places.items())
        ]
        for name, text in self.ways.items():
            usual = {"name": name} | ({} if "route=" in text else {"highway": "tertiary", "maxspeed": "36"})
            members = "".join(f'<nd ref="{ord(mark)}"/>' for mark in name)
            lines.append(f'<way id="{way_ids[name]}">{members}{_tags(text, usual)}</way>')
        for number, (before, via, after, text) in enumerate(self.restrictions, 1):
            vias = (
                [("node", ord(via), "via")] if isinstance(via, str) else [("way", way_ids[way], "via") for way in via]
            )
            members = [("way", way_ids[before], "from"), *vias, ("way", way_ids[after], "to")]
            listed = "".join('<member type="{}" ref="{}" role="{}"/>'.format(*member) for member in members)
            lines.append(f'<relation id="{number}">{listed}{_tags(text, {"type": "restriction"})}</relation>')
        return f'<osm version="0.6">{"".join(lines)}</osm>'

    def load(self, db, folder, name=None, **options):
        (folder / "map.osm").write_text(self.xml())
        self.network = db.import_network(name or folder.name, folder / "map.osm", replace=True, **options)
        self.notes = "; ".join(self.network.import_report.notes)
        return self

    def place(self, mark, **options):
        """A node's id, or a point."""
        return tdroute.Point(*self.places[mark], **options) if mark.isdigit() or options else ord(mark)

    def route(self, marks, **options):
        """From the first mark by way of the others to the last."""
        origin, *via, destination = map(self.place, marks)
        times = {} if "arrive_by" in options else {"depart_at": "2026-03-04T08:00"}
        return self.network.route(origin, destination, via=via, **(times | options))

    def passes(self, marks, **options):
        """The nodes and points that the route passes, in order. None if there is no route."""
        try:
            return self.marks_of(self.route(marks, **options))
        except tdroute.NoRoute:
            return None

    def marks_of(self, route):
        names = {(round(lon, 7), round(lat, 7)): mark for mark, (lon, lat) in self.places.items()}
        return "".join(names.get(point, "*") for point in route.geometry)


def _tags(text, usual=None):
    tags = (usual or {}) | dict(tag.split("=", 1) for tag in text.split(" | ") if tag)
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in tags.items() if value)
