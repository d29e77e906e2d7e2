"""What a file is, by its first bytes, and what to do with those that tdroute does not read."""

import re

NMEA = rb"(?:.{0,500}?[\s,]|\xef\xbb\xbf)?\$[A-Z]{2}(?:RMC|GGA|GSA|GSV|GLL|VTG),"
GTFS_REALTIME = rb"\n.\n[\x01-\x05][12](\.\d)*[\x10\x12\x18]"  # a header that starts with its version
_OGR = "convert its roads with: ogr2ogr roads.gpkg FILE"
_UNPACK = "unpack it first"
_FOREIGN = {
    rb"SQLite format 3": (
        "an SQLite database, such as an AequilibraE project",
        "export its links with: ogr2ogr links.gpkg FILE links",
    ),
    rb"%PDF": ("a PDF document", "ask for the table as CSV"),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "save it as Parquet"),
    rb"\x89HDF": ("an HDF5 or OMX file", "read it with pandas, and save the table as CSV or Parquet"),
    rb"\x93NUMPY|\x80[\x02-\x05]": ("a NumPy or pickle file", "save the table as CSV or Parquet"),
    rb"7z\xbc\xaf|Rar!": ("a 7-Zip or RAR archive", _UNPACK),
    rb"\xfd7zXZ|\x28\xb5\x2f\xfd": ("compressed by xz or zstd", _UNPACK),
    rb".{257}ustar": ("a tar archive", _UNPACK),
    rb"PGDMP": ("a PostgreSQL dump", "restore it, and import with --edges"),
    rb".{4}Standard (Jet|ACE) DB": ("an Access database", "export the table as CSV"),
    rb"\x89PNG|\xff\xd8\xff|II\*\0": ("a picture", "give a table or a layer of road lines"),
    rb"\xff\xe0\x04o5m": ("an o5m file", "convert it with: osmium cat FILE -o map.osm.pbf"),
    rb".{4,6}OSMHeader": ("an OpenStreetMap file", "import it as a network, under a name that ends in .osm.pbf"),
    NMEA: ("an NMEA log", "give it to `tdroute track`"),
    GTFS_REALTIME: ("a GTFS-realtime feed", "give it to `tdroute track`"),
    rb"\$VISION": ("a PTV Visum file", "export its links from Visum as a shapefile"),
    rb"(c[ \n].*)?p sp \d+ \d+": (
        "a DIMACS graph",
        "save its arcs as CSV with link_id, from_node, to_node and travel_time",
    ),
    rb"\s*\{.{0,200}\"Topology\"": ("TopoJSON", _OGR),
}
_XML_ROOTS = {
    "network": ("a MATSim network", "export its links as a shapefile, with MATSim's Links2ESRIShape"),
    "net": ("a SUMO network", "give it to `tdroute import`"),
    "meandata": ("SUMO's edge data", "give it to `tdroute measure`"),
    "graphml": ("a GraphML graph", "load it in OSMnx, and call save_graph_geopackage"),
    "opendrive": ("an OpenDRIVE map", "convert it with SUMO's netconvert"),
    "kml": ("KML", _OGR),
    "featurecollection": ("GML", _OGR),
    "gpx": ("a GPX track", "give it to `tdroute track`"),
    "osm": ("an OpenStreetMap file", "import it as a network, under a name that ends in .osm"),
    "d2logicalmodel": ("DATEX II", "give situations to `tdroute incident import`, and extract measurements as CSV"),
    "html": ("a web page", "download the file itself"),
}
_BY_ENDING = {
    ".gdb": ("an Esri geodatabase", _OGR),
    ".tab": ("a MapInfo layer", _OGR),
    ".mif": ("a MapInfo layer", _OGR),
    ".dxf": ("a CAD drawing", _OGR),
}


def is_geojson(head: bytes) -> bool:
    return bool(re.match(rb'(?s)(\xef\xbb\xbf)?\s*\{.*"(FeatureCollection|Feature|features)"', head))


def is_layer(head: bytes) -> bool:
    is_geopackage = head.startswith(b"SQLite format 3") and head[68:70] == b"GP"
    return is_geopackage or head.startswith((b"\0\0\x27\x0a", b"fgb\x03")) or is_geojson(head)


def foreign(head: bytes, ending: str) -> str | None:
    """What a file is and the way to convert it, if it is of a known kind that is no table."""
    found = next((what for pattern, what in _FOREIGN.items() if re.match(pattern, head, re.DOTALL)), None)
    if root := re.match(rb"(?s)(?:\xef\xbb\xbf)?\s*(?:<[?!].*?>\s*)*<(?:\w+:)?(\w+)(?:>\s*<|\s+[\w:]+=)", head):
        found = _XML_ROOTS.get(root[1].decode().lower(), ("XML", "save its rows as CSV"))
    if ending in _BY_ENDING and (ending != ".tab" or head.lower().startswith(b"!table")):
        found = _BY_ENDING[ending]
    return found and f"this is {found[0]}; {found[1]}"
