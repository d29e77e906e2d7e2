"""What all pictures share: the colours, the style and the saving."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tdroute.formats.output.writing import FilePath, replacing
from tdroute.model.errors import InvalidInput, missing_extra

SUFFIXES = (".png", ".svg", ".pdf")
# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#777777"
DRIVER_COLOURS = {"background": GREY, "static": GREY, "quasi-dynamic": ORANGE, "anticipatory": BLUE, "hindsight": GREEN}
DRIVER_COLOURS["booked"] = GREEN
_STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.3,
    "legend.frameon": False,
    "text.parse_math": False,  # ids may hold dollar signs
}


def require_drawable(path: FilePath) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InvalidInput(f"{path}: a picture's name ends in one of {', '.join(SUFFIXES)}")
    if not Path(path).parent.is_dir():
        raise InvalidInput(f"cannot write {path}: its folder does not exist; check the path")
    try:
        importlib.import_module("matplotlib")
        importlib.import_module("matplotlib.figure")
    except ImportError as error:
        raise missing_extra("Drawing", "plot", "matplotlib", error) from None


@contextmanager
def figure(path: FilePath, width: float = 9, height: float = 4.5) -> Iterator[Any]:
    """A figure to draw on, saved afterwards. It needs no screen and leaves pyplot's state alone."""
    require_drawable(path)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    with matplotlib.rc_context(_STYLE):
        canvas = Figure(figsize=(width, height), dpi=120, layout="constrained")
        yield canvas
        for text in canvas.findobj(Text):  # XML has no control characters
            text.set_text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f\ufffe\uffff]", "\ufffd", text.get_text()))
        with replacing(path) as draft, draft.open("wb") as file:
            canvas.savefig(file, format=Path(path).suffix[1:].lower())
