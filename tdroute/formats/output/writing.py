"""Writing files whole or not at all, and tables that a spreadsheet cannot run."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from tdroute.model.errors import InvalidInput

FilePath = str | os.PathLike[str]


@contextmanager
def replacing(path: FilePath) -> Iterator[Path]:
    """A draft's path, for a file or a folder, which takes the place of `path` if all goes well."""
    target = Path(path).resolve()
    draft = target.parent / f".tdroute-{uuid.uuid4().hex[:8]}"
    try:
        if target.exists() and not (target.is_file() or target.is_dir()):
            raise InvalidInput(f"{path}: not a regular file; give a file's path")
        yield draft
        draft.replace(target)
    except OSError as error:
        raise InvalidInput(f"cannot write {path}: {error.strerror or error}; check the path") from None
    finally:
        if draft.is_dir():
            shutil.rmtree(draft)
        elif draft.exists():
            draft.unlink()


def csv_bytes(rows: pl.DataFrame, header: bool = True) -> bytes:
    """Text that starts like a formula gets an apostrophe, which tdroute's reader takes off again."""
    text = pl.col(pl.String)
    guarded = pl.when(text.str.contains(r"^-[0-9]+$")).then(text).otherwise(text.str.replace(r"^('*[=+\-@])", "'$1"))
    return rows.with_columns(guarded).write_csv(include_header=header).encode()
