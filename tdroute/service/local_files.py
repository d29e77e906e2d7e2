"""What the command line needs to know of files before it calls the public methods."""

from pathlib import Path

from tdroute.formats.output.pictures.canvas import require_drawable
from tdroute.formats.tables.files.text import TextFile

__all__ = ["lines_of", "require_drawable"]


def lines_of(path: str) -> list[str]:
    """The lines that are not blank, trimmed, in whichever encoding the file has."""
    return [line.strip() for line in TextFile(Path(path), None, []).lines() if line.strip()]
