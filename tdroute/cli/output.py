"""Results on standard output; progress and notes on standard error."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, is_dataclass
from datetime import datetime
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from tdroute.model.answers.reports import WARNING
from tdroute.model.answers.results import Route, Tree
from tdroute.model.errors import counted
from tdroute.model.progress import COMPILER_LOG, Progress

MOST_ROWS = 20  # of a list of faults; --json gives them all
_LOG_EVERY_SECONDS = 2


def as_json(value: object) -> str:
    def plain(item: Any) -> object:
        if isinstance(item, datetime):
            return item.isoformat()
        return asdict(item) if is_dataclass(item) and not isinstance(item, type) else item.tolist()

    return json.dumps(value, default=plain, ensure_ascii=False)


def print_json(value: object) -> None:
    print(as_json(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Aligned columns that are never wrapped or cut, so that ids can be copied and searched."""
    values = list(rows)
    is_number = [any(type(row[column]) in (int, float) for row in values) for column in range(len(header))]
    lines = [list(header), *([cell(value) for value in row] for row in values)]
    widths = [max(cell_len(line[column]) for line in lines) for column in range(len(header))]
    for line in lines:
        gaps = (" " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True))
        padded = (gap + text if right else text + gap for text, gap, right in zip(line, gaps, is_number, strict=True))
        print("  ".join(padded).rstrip())


def _as_dict(record: Any) -> dict[str, Any]:
    if isinstance(record, dict):
        return record
    return asdict(record) if hasattr(record, "__dataclass_fields__") else dict(record._asdict())


def print_records(records: Sequence[Any], json_wanted: bool = False, if_none: str = "") -> None:
    """Dataclasses, named tuples or dicts, as JSON or as a table."""
    rows = [_as_dict(record) for record in records]
    if json_wanted:
        print_json(rows)
    elif rows:
        print_table(list(rows[0]), [list(row.values()) for row in rows])
    else:
        note(if_none)


def route_fields(route: Route) -> dict[str, Any]:
    fields = {name: value for name, value in asdict(route).items() if not name.startswith("_")}
    return fields | {"total_wait": route.total_wait, "snaps": [snap._asdict() for snap in route.snaps]}


def print_unusable(counts: Mapping[str, int], examples: Mapping[str, list[str]]) -> None:
    for cause, count in counts.items():
        print(f"  {cause}: {count:,}", *examples[cause], sep="\n    ")


def print_unfit(causes: Mapping[str, str], notes: list[str], columns: list[str]) -> None:
    """The segments or incidents of a file that fit no road, and then the notes on that file."""
    for name, cause in list(causes.items())[:MOST_ROWS]:
        print(f"  {cell(name)}: {cause}")
    if len(causes) > MOST_ROWS:
        notes = [*notes, "--json lists all that do not fit"]
    print_notes(notes, columns)


def print_tree(tree: Tree, json_wanted: bool, saved_to: str | None) -> None:
    if saved_to and not json_wanted:
        print(f"Saved {counted(len(tree), 'node')} to {saved_to}.")
    else:
        print_records(list(tree.values()), json_wanted)


def cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.1f}"
    if isinstance(value, datetime):
        return value.isoformat(" ", "seconds")
    if isinstance(value, list):
        more = f" and {len(value) - 5:,} more" if len(value) > 5 else ""
        return ",".join(cell(str(item)) for item in value[:5]) + more
    text = str(value)
    return text if text.isprintable() else repr(text)


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    hours = f"{minutes // 60} h " if minutes >= 60 else ""
    return f"{seconds:.1f} s" + (f" ({hours}{minutes % 60} min {rest} s)" if minutes else "")


def length_after_comma(metres: float | None) -> str:
    return "" if metres is None else f", {metres:,.0f} m"


def print_notes(notes: Iterable[str], columns: Iterable[str]) -> None:
    for text in columns:
        print(f"Read {text}")
    for text in sorted(notes, key=lambda note: note.startswith(WARNING)):
        print(f"Warning: {text.removeprefix(WARNING)}" if text.startswith(WARNING) else f"Note: {text}")


def note(message: str) -> None:
    print(message, file=sys.stderr)


@contextmanager
def progress(first_step: str) -> Iterator[Progress]:
    """A spinner on a terminal; elsewhere a line every few seconds."""
    if sys.stderr.isatty():
        with Console(stderr=True).status(Text(first_step)) as spinner:
            yield lambda step: spinner.update(Text(step))
        return
    last = time.monotonic()

    def log(step: str) -> None:
        nonlocal last
        if time.monotonic() - last >= _LOG_EVERY_SECONDS:
            last = time.monotonic()
            note(step)

    yield log


class _CompilerWatch(logging.Handler):
    def __init__(self, show: Callable[[int], None]) -> None:
        super().__init__()
        self._show, self._count = show, 0

    def emit(self, record: logging.LogRecord) -> None:
        self._count += 1
        self._show(self._count)


@contextmanager
def watching_the_compiler(show: Callable[[int], None]) -> Iterator[None]:
    """`show` is told how many functions have had to be compiled so far."""
    log = logging.getLogger(COMPILER_LOG)
    outer = log.handlers
    log.handlers = [_CompilerWatch(show)]
    log.propagate = False
    log.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        log.handlers = outer


def explain_compiling(count: int) -> None:
    if count == 1 and sys.stderr.isatty():
        note("Compiling a part of the solver. It is kept, so only the first run waits for this.")


class Steps:
    """The numbered steps of a long command, each with the time that it took."""

    def __init__(self, count: int) -> None:
        self._count, self._done = count, 0

    @contextmanager
    def next(self, what: str) -> Iterator[None]:
        self._done += 1
        title = f"[{self._done}/{self._count}] {what}"
        started = time.monotonic()
        compiling = title + ": compiling function {}, on the first run only"
        with progress(title) as show, watching_the_compiler(lambda count: show(compiling.format(count))):
            yield
        note(f"{title} ({time.monotonic() - started:.1f} s)")
