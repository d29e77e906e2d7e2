"""XML as a stream of elements, within the limits on size, and without entities."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import NoReturn
from xml.parsers import expat

from tdroute.formats.tables.files import text
from tdroute.model.errors import InvalidInput

_MOST_DEPTH = 100


@dataclass(slots=True)
class Element:
    """Its name and those of its attributes have no prefix."""

    name: str
    attributes: dict[str, str]
    line: int
    parent: "Element | None"
    children: list["Element"] = field(default_factory=list)
    text: str = ""


def root_name(path: Path) -> str | None:
    """None for a file that is no XML."""
    if not path.is_file():
        return None
    head = text.head_of(path)
    is_wide = head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    start = head.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    found = re.match(
        r"(?s)\s*+(?:<!--.*?-->\s*+|<!DOCTYPE[^>\[]*(?:\[.*?\])?\s*>\s*+|<\?.*?\?>\s*+)*+<(?:[\w-]+:)?(\w+)", start
    )
    return found[1] if found else None


def elements(path: Path, *names: str) -> Iterator[Element]:
    """Those with these names, each when it ends and with all that is in it. Their parents hold no children."""
    parser = expat.ParserCreate()
    opened: list[Element] = []
    ended: list[Element] = []
    kept_from = _MOST_DEPTH  # the depth of the wanted element that is open, if one is

    def refuse(problem: str) -> NoReturn:
        raise InvalidInput(f"{path}, line {parser.CurrentLineNumber}: {problem}")

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal kept_from
        if len(opened) == _MOST_DEPTH:
            refuse(f"elements lie over {_MOST_DEPTH} deep within each other; check the file")
        plain = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        element = Element(name.rpartition(":")[2], plain, parser.CurrentLineNumber, opened[-1] if opened else None)
        if len(opened) > kept_from:
            opened[-1].children.append(element)
        elif element.name in names:
            kept_from = len(opened)
        opened.append(element)

    def end(_: str) -> None:
        nonlocal kept_from
        element = opened.pop()
        if len(opened) == kept_from:
            ended.append(element)
            kept_from = _MOST_DEPTH

    def characters(data: str) -> None:
        if len(opened) > kept_from:
            opened[-1].text += data

    parser.StartElementHandler = start
    parser.EndElementHandler = end
    parser.CharacterDataHandler = characters
    parser.buffer_text = True
    parser.EntityDeclHandler = lambda *_: refuse("it declares an entity, which is not read; save it without a DOCTYPE")
    try:
        for block in chain(text.blocks(path), [b""]):
            parser.Parse(block, not block)
            yield from ended
            ended.clear()
    except expat.ExpatError as error:
        problem = expat.ErrorString(error.code)
        raise InvalidInput(f"{path}, line {error.lineno}: not well-formed XML ({problem}); is it cut short?") from None
    except InvalidInput:
        raise
    except (LookupError, ValueError) as error:
        raise InvalidInput(f"{path}: cannot read its encoding ({error}); save it as UTF-8") from None
