"""Zip files and workbooks, unpacked into folders. A workbook's sheets become CSV files."""

import csv
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path, PurePosixPath

from tdroute.formats.tables.files.text import most_unpacked
from tdroute.formats.tables.reading import Reading
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, LimitExceeded

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_MOST_MEMBERS = 10_000
_MOST_WORKBOOK_BYTES = 2**30  # unpacked; a sheet is read whole


def is_archive(head: bytes) -> bool:
    return head.startswith((b"PK\x03\x04", b"PK\x05\x06", _OLD_WORKBOOK))


def unpack(path: Path, head: bytes, reading: Reading) -> Path:
    if path not in reading.unpacked:
        reading.progress(f"unpacking {path.name}")
        with _explained(reading.shown(path)):
            if head.startswith(_OLD_WORKBOOK):
                _write_sheets(path, reading)
            else:
                _unzip(path, reading)
    return reading.unpacked[path]


@contextmanager
def _explained(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, UnicodeError) as error:
        raise InvalidInput(f"{name}: the archive is cut short or damaged ({error}); fetch it again") from None
    except (RuntimeError, OSError) as error:  # a password, a rare compression, or a full disk
        raise InvalidInput(f"{name}: cannot unpack it ({error}); unpack it yourself") from None


def _unzip(path: Path, reading: Reading) -> None:
    with zipfile.ZipFile(path) as archive:
        members = [each for each in archive.infolist() if not each.is_dir()]
        name = reading.shown(path)
        limits.enforce(len(members), _MOST_MEMBERS, f"{name}: files", "unpack the one that is wanted")
        is_workbook = any(each.filename.startswith(("xl/workbook.", "content.xml")) for each in members)
        most = min(most_unpacked(path), _MOST_WORKBOOK_BYTES) if is_workbook else most_unpacked(path)
        if sum(each.file_size for each in members) > most:  # zipfile gives no more of a member than it states
            cure = "save it as CSV" if is_workbook else "unpack or split it"
            raise LimitExceeded(f"{name}: it unpacks to over {most:,} bytes; {cure}")
        if is_workbook:
            return _write_sheets(path, reading)
        folder = reading.unpacked.add(path)
        for member in members:
            inside = PurePosixPath(member.filename.replace("\\", "/"))
            if not inside.name or inside.name.startswith(".") or "__MACOSX" in inside.parts:
                continue
            is_taken = (folder / inside.name).exists()
            target = folder / _file_name("_".join(inside.parts) if is_taken else inside.name)
            with archive.open(member) as source, target.open("wb") as file:
                shutil.copyfileobj(source, file, 1 << 20)


def _file_name(name: str) -> str:
    return re.sub(r"[/\\:\0]", "_", name)


def _write_sheets(path: Path, reading: Reading) -> None:
    import python_calamine as calamine

    folder = reading.unpacked.add(path)
    try:
        with path.open("rb") as source:
            workbook = calamine.CalamineWorkbook.from_filelike(source)
        for about in workbook.sheets_metadata:
            if about.typ != calamine.SheetTypeEnum.WorkSheet or about.visible != calamine.SheetVisibleEnum.Visible:
                continue
            sheet = workbook.get_sheet_by_name(about.name)
            if sheet.height:
                with (folder / f"{_file_name(about.name)}.csv").open("w", encoding="utf-8-sig", newline="") as file:
                    csv.writer(file).writerows(map(_cell, row) for row in sheet.to_python(skip_empty_area=False))
    except calamine.CalamineError as error:
        raise InvalidInput(f"{reading.shown(path)}: cannot read the workbook ({error}); save it as CSV") from None


def _cell(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}" if abs(value) < 1e15 else str(value)
        return text + "0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text  # never to be taken for thousands
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).splitlines())  # so that lines are the sheet's rows
