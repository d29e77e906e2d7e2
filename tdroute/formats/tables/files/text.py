"""Text files, plain or gzipped, in whichever encoding they were saved."""

import bz2
import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from tdroute.formats.tables.files import code_pages
from tdroute.model import limits
from tdroute.model.errors import InvalidInput, LimitExceeded, quoted

_BLOCK, _SAMPLE_BYTES = 1 << 20, 1 << 16
_ALWAYS_SMALL_ENOUGH = 256 << 20
_STRAY = re.compile("[\udc00-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MARK_STRAY = "tdroute-stray"
codecs.register_error(_MARK_STRAY, lambda error: ("\udc00", cast(UnicodeDecodeError, error).end))


@contextmanager
def _open(path: Path) -> Iterator[IO[bytes]]:
    try:
        with path.open("rb") as file:
            start = file.peek(10)[:10]
            if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
                yield bz2.BZ2File(file)
            elif start.startswith(b"\x1f\x8b"):
                yield cast(IO[bytes], gzip.GzipFile(fileobj=file))
            else:
                yield file
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InvalidInput(f"{path}: the compressed data is cut short or damaged ({error}); fetch it again") from None
    except OSError as error:
        raise InvalidInput(f"{path}: {error.strerror or error}; check the path") from None


def most_unpacked(path: Path) -> int:
    stored = path.stat().st_size
    limits.enforce(stored, limits.FILE_BYTES, f"{path}: bytes", "split the file")
    return min(limits.FILE_BYTES, max(_ALWAYS_SMALL_ENOUGH, stored * limits.COMPRESSION_RATIO))


def head_of(path: Path) -> bytes:
    """The first bytes of the unpacked content."""
    return next(blocks(path), b"")[:_SAMPLE_BYTES]


def unpack_to(path: Path, target: Path) -> None:
    with target.open("wb") as file:
        file.writelines(blocks(path))


def blocks(path: Path) -> Iterator[bytes]:
    """The unpacked content, as long as it keeps to the size limits."""
    if path.exists() and not path.is_file():
        raise InvalidInput(f"{path}: not a regular file; save the data to a file and give its path")
    with _open(path) as file:
        most, size = most_unpacked(path), 0
        while block := file.read(_BLOCK):
            size += len(block)
            if size > most:
                raise LimitExceeded(f"{path}: it unpacks to over {most:,} bytes; unpack or split it")
            yield block


def require_unpackable(path: Path) -> None:
    for _ in blocks(path):
        pass


class TextFile:
    """A file that has passed the size limits and can be read any number of times."""

    def __init__(self, path: Path, encoding: str | None, notes: list[str], name: str | None = None) -> None:
        self.path, self.name = path, name or str(path)
        head, stray_lines = self._survey()
        marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
        self.encoding = (
            marked
            or encoding
            or _guess_unicode(head, not stray_lines)
            or code_pages.western(stray_lines, self.name, notes)
        )
        try:
            "a".encode(self.encoding)
        except (LookupError, ValueError):
            raise InvalidInput(f"unknown encoding {quoted(encoding)}; try utf-8 or cp1250") from None

    def _survey(self) -> tuple[bytes, bytes]:
        """The first bytes, and some of the text that is not UTF-8, unless that is only a few stray bytes."""
        decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
        head = sample = b""
        valid = stray = 0  # counts of the characters beyond ASCII
        for block in blocks(self.path):
            head = head or block[:4096]
            text = decoder.decode(block)
            if not text.isascii():
                unreadable = len(_STRAY.findall(text))
                valid += len(text) - len(text.encode("ascii", "ignore")) - unreadable
                stray += unreadable
            if len(sample) < _SAMPLE_BYTES and not block.isascii():
                sample += b"\n".join(line[:1000] for line in block.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
        return head, b"" if valid >= stray + len(decoder.getstate()[0]) else sample

    def lines(self, strict: bool = True) -> Iterator[str]:
        """Unless `strict`, a line may hold bytes that are no text."""
        with _open(self.path) as file:
            text = io.TextIOWrapper(file, self.encoding, errors=_MARK_STRAY, newline="")
            number = 0
            while line := text.readline(limits.LINE_CHARACTERS):
                number += 1
                if len(line) == limits.LINE_CHARACTERS:
                    raise LimitExceeded(
                        f"{self.name}, line {number}: over {limits.LINE_CHARACTERS:,} characters; is it a table?"
                    )
                if strict and ("\0" in line or (not line.isascii() and _STRAY.search(line))):
                    raise InvalidInput(
                        f"{self.name}, line {number}: not {self.encoding} text; correct the line, or give --encoding"
                    )
                yield line


def _guess_unicode(head: bytes, is_utf8: bool) -> str | None:
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8" if is_utf8 else None
