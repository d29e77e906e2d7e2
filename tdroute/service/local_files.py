"""Small work on the user's files: reading a list of ids, and saving content for a reader that needs a path."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tdroute.formats.output.pictures.canvas import require_drawable
from tdroute.formats.tables.files.text import TextFile
from tdroute.formats.tables.reading import Reading
from tdroute.model.errors import InvalidInput

__all__ = ["as_path", "lines_of", "require_drawable"]


def lines_of(path: str) -> list[str]:
    """The lines that are not blank, trimmed, in whichever encoding the file has."""
    return [line.strip() for line in TextFile(Path(path), None, []).lines() if line.strip()]


@contextmanager
def as_path(content: Any, reading: Reading) -> Iterator[Any]:
    """Bytes and open files are saved for the readers, whose messages then speak of "input". Others stay as they are."""
    if not (isinstance(content, bytes) or hasattr(content, "read")):
        yield content
        return
    with tempfile.TemporaryDirectory(prefix="tdroute-") as folder:
        path = Path(folder) / "input"
        data = content if isinstance(content, bytes) else content.read()
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        reading.aliases[str(path)] = path.name
        try:
            yield path
        except InvalidInput as error:
            raise InvalidInput(reading.shown(error)) from None
