"""Telling which kind of file lists incidents."""

from pathlib import Path

from tdroute.formats.incidents import cifs, datex, documents, open511, table, wzdx
from tdroute.formats.incidents.documents import Fields, as_list, field_of
from tdroute.formats.tables.files import contents, json_rows, text, xml_elements
from tdroute.formats.tables.reading import Reading, Source, is_path
from tdroute.model.errors import InvalidInput
from tdroute.model.incidents import Feed


def read_incidents(source: Source, reading: Reading) -> Feed:
    """The reading has to keep `any_shapes`."""
    path = _single_file(source, reading)
    if path and not text.head_of(path).strip():
        raise InvalidInput(f"{reading.shown(path)}: the file is empty; fetch it again")
    if path and (root := xml_elements.root_name(path)):
        feed = _of_xml(path, root, reading)
    elif path and text.head_of(path).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"[")):
        feed = _of_json(path, reading)
    else:
        feed = table.read(source, reading)
    reading.require_options_used(feed.format, ())
    return feed


def _single_file(source: Source, reading: Reading) -> Path | None:
    if not is_path(source):
        return None
    path = contents.resolve(source, reading)[0]
    files = list(path.iterdir()) if path in reading.unpacked.values() else [path]
    return files[0] if len(files) == 1 and files[0].is_file() else None


def _of_xml(path: Path, root: str, reading: Reading) -> Feed:
    name = reading.shown(path)
    if root.lower() in ("html", "kml"):
        return table.read(path, reading)  # which says what to do
    if root not in ("incidents", "open511"):
        return datex.read(path, reading)
    members = [
        (each.name, f"{name}, line {each.line}", documents.as_fields(each))
        for each in xml_elements.elements(path, "incident", "event", "pagination")
    ]
    events = [(where, fields) for kind, where, fields in members if kind != "pagination"]
    if root == "incidents":
        return cifs.read(events, reading)
    pages = [fields for kind, _, fields in members if kind == "pagination"]
    links = [link for page in pages for link in as_list(field_of(page, "link"))]
    return open511.read(events, any(field_of(link, "rel") == "next" for link in links), reading)


def _of_json(path: Path, reading: Reading) -> Feed:
    name = reading.shown(path)
    document = json_rows.load_json(path, reading)
    if isinstance(document, dict):
        if wzdx.is_wzdx(document):
            if not isinstance(document.get("features"), list):
                raise InvalidInput(f"{name}: this WZDx feed has no list of features; fetch it again")
            return wzdx.read(document, name, reading)
        events = as_list(document.get("events"))
        if "events" in document and (not events or _any_has(events, "geography", "schedule", "roads")):
            has_next_page = bool(field_of(document.get("pagination"), "next_url"))
            return open511.read(_numbered(events, f"{name}, event"), has_next_page, reading)
        incidents = as_list(document.get("incidents"), "incident")
        if "incidents" in document and (not incidents or _any_has(incidents, "polyline", "location")):
            return cifs.read(_numbered(incidents, f"{name}, incident"), reading)
    return table.read(table.of_json(document, name, reading), reading)


def _numbered(members: list[Fields], label: str) -> list[tuple[str, Fields]]:
    return [(f"{label} {number}", each) for number, each in enumerate(members, 1)]


def _any_has(members: list[object], *names: str) -> bool:
    return any(isinstance(each, dict) and each.keys() & names for each in members)
