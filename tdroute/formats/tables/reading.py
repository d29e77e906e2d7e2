"""What the readers of one load share: the options, the notes, and a place for unpacked files."""

import os
import re
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from tdroute.model.answers.reports import WARNING
from tdroute.model.clock.zones import time_zone
from tdroute.model.errors import InvalidInput, listed, quoted
from tdroute.model.forks import require_unforked
from tdroute.model.options import ReadOptions
from tdroute.model.progress import Progress, silent

Source = Any  # a path, or a pandas or Polars frame
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PARTICULAR_OPTIONS = ("length_unit", "time_unit", "crs", "observed_at", "two_way", "join_m")


def is_frame(source: object) -> bool:
    return type(source).__name__ == "DataFrame"


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


@dataclass
class Usage:
    """How one table is understood: the place in its header of each of tdroute's columns, and their units."""

    name: str
    header: list[str]
    columns: dict[str, int] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        def used(column: str) -> str:
            theirs = self.header[self.columns[column]].strip()
            source = "" if theirs == column else f" from {quoted(theirs)}"
            return column + source + (f" in {self.units[column]}" if column in self.units else "")

        return f"{self.name}: {', '.join(map(used, sorted(self.columns, key=self.columns.__getitem__)))}"

    @property
    def ignored(self) -> list[str]:
        return [
            name.strip()
            for index, name in enumerate(self.header)
            if index not in self.columns.values() and name.strip()
        ]


class Unpacked(dict[Path, Path]):
    """The folder of each archive. They are removed when this is."""

    def add(self, archive: Path) -> Path:
        folder = self[archive] = Path(tempfile.mkdtemp(prefix="tdroute-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return folder


@dataclass(frozen=True, eq=False)
class Reading:
    options: ReadOptions = field(default_factory=ReadOptions)
    zone: ZoneInfo = field(default_factory=lambda: ZoneInfo("UTC"))
    progress: Progress = silent
    notes: list[str] = field(default_factory=list)
    mapped: set[str] = field(default_factory=set)  # the keys of `options.columns` that some table has met
    applied: set[str] = field(default_factory=set)  # options that apply only to some files of a format, and did
    usages: dict[str, Usage] = field(default_factory=dict)  # of the tables whose rows were read, by name
    unpacked: Unpacked = field(default_factory=Unpacked)
    aliases: dict[str, str] = field(default_factory=dict)  # what to call a temporary file
    folders: list[str] = field(default_factory=list)  # as they are shown: those whose every file is read
    any_shapes: bool = False  # a layer's points and areas are wanted as its lines are
    opened: dict[object, Any] = field(default_factory=dict)  # so that no file is surveyed twice

    def __post_init__(self) -> None:
        require_unforked()

    @property
    def file_zone(self) -> ZoneInfo:
        """The zone of timestamps that have no offset."""
        return time_zone(self.options.timezone) if self.options.timezone else self.zone

    def require_options_used(self, kind: str, applying: Sequence[str]) -> None:
        """Refuse an option that had no effect, as the file was then not read the way the user meant."""
        for name in _PARTICULAR_OPTIONS:
            if getattr(self.options, name) is not None and name not in (*applying, *self.applied):
                raise InvalidInput(f"--{name.replace('_', '-')} does not apply to {kind}; leave it out")
        for ours, theirs in self.options.columns.items():
            if ours not in self.mapped:
                raise InvalidInput(
                    f"--column {ours}={theirs} fits no table; check that tdroute has a column {quoted(ours)} "
                    f"for {kind}, and that the file has {quoted(theirs)}"
                )

    def note(self, message: str) -> None:
        if (message := self.shown(message)) not in self.notes:
            self.notes.append(message)

    def warn(self, message: str) -> None:
        self.note(WARNING + message)

    def summary(self) -> dict[str, Any]:
        """The `notes` and the `columns` of a report, once everything is read."""
        self.opened.clear()  # it refers back to this, which would put off the removal of unpacked files
        for usage in self.usages.values():
            if usage.ignored:
                self.note(f"{usage.name}: ignored the columns {listed(usage.ignored, 30)}")
        self.notes.sort(key=lambda note: note.startswith(WARNING))  # last, where they are seen
        return {"notes": self.notes, "columns": [str(usage) for usage in self.usages.values()]}

    def shown(self, text: object) -> str:
        """With an archive's path in place of that of its folder."""
        shown = str(text)
        for archive, folder in reversed(self.unpacked.items()):
            if archive.suffix.lower() in _WORKBOOKS:  # a sheet is unpacked as a CSV file
                shown = re.sub(rf"({re.escape(str(folder))}/[^/]*?)\.csv", r"\1", shown)
            shown = shown.replace(str(folder), str(archive))
        for path, alias in self.aliases.items():
            shown = shown.replace(path, alias)
        return shown
