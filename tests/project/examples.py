"""Finding the examples in a page of the manual, and holding what they print against what the page shows.

In a `console` block, a command starts with "$ " and its output follows. A `sql` or `python` block has its output in the
`text` block after it. An `sh` block has commands whose output is not shown. In an output, "..." stands for any text.
A `csv` block is saved under the last file name that the page has mentioned.
"""

import doctest
import os
import re
from typing import NamedTuple

IS_REWRITING = bool(os.environ.get("TDROUTE_REWRITE_DOCS"))  # `make docs` sets it
_BLOCK = re.compile(r"^```(\w*)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)
_COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


class Example(NamedTuple):
    language: str
    code: str
    shown: str | None = None
    place: tuple[int, int] | None = None  # of the output in the page

    def fits(self, printed):
        leeway = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
        return self.shown is None or doctest.OutputChecker().check_output(self.shown, printed, leeway)


def examples_of(text):
    for block in _BLOCK.finditer(text):
        language, code, shown = block.groups()
        if language == "console":
            commands = _COMMAND.finditer(text, *block.span(2))
            yield from (Example("sh", command[1], command[2], command.span(2)) for command in commands)
        elif language == "sh":
            yield from (Example("sh", line) for line in code.splitlines())
        elif language == "csv":
            name = re.findall(r"`(\S+\.csv)`", text[: block.start()])[-1]
            yield Example("python", f"__import__('pathlib').Path({name!r}).write_text({code!r})")
        elif language != "mermaid":
            assert language in ("sql", "python"), f"nothing runs a block of {language!r}"
            yield Example(language, code, shown, block.span(3))


def rewritten(text, outputs):
    """With new outputs, which are given in pairs of an example and what it printed."""
    for example, printed in reversed(outputs):
        lines = "".join(line.rstrip() + "\n" for line in printed.rstrip().splitlines())
        text = text[: example.place[0]] + lines + text[example.place[1] :]
    return text
