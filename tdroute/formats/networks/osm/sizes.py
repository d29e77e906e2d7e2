"""Heights, widths, lengths and weights as signs and tags give them."""

import re

_FOOT, _POUND = 0.3048, 0.00045359237
_METRES = {"": 1, "m": 1, "meter": 1, "meters": 1, "metre": 1, "metres": 1, "cm": 0.01, "ft": _FOOT, "feet": _FOOT}
_TONNES = {"": 1, "t": 1, "tonne": 1, "tonnes": 1, "ton": 1, "tons": 1, "kg": 0.001, "lb": _POUND, "lbs": _POUND}
_TONNES |= {"st": 2000 * _POUND, "lt": 2240 * _POUND, "cwt": 112 * _POUND}
_NUMBER = r"([0-9]{1,6}(?:[.,][0-9]{1,6})?)"
_FEET_AND_INCHES = re.compile(rf"""{_NUMBER} ?(?:['\u2019\u2032]|ft)(?:[ -]?{_NUMBER} ?(?:["\u201d\u2033]|''|in)?)?""")
_THOUSANDS = re.compile(r"(?<=[0-9]),(?=[0-9]{3} ?(?:lb|kg))")
# Below and above these, a value is a mistake or a layer's code for no limit.
_PLAUSIBLE = {"height": (0.5, 19), "width": (0.5, 19), "length": (1, 150), "weight": (0.2, 900)}


def read(size: str, text: str) -> float | None:
    """In metres or tonnes. Of several, as for each lane, the largest. None for `none`, `default` and the like."""
    least, most = _PLAUSIBLE[size]
    values = [_one(size, part.strip()) for part in re.split("[;|]", text.lower())]
    largest = max((value for value in values if value), default=0)
    return round(largest, 3) if least <= largest <= most else None


def _one(size: str, text: str) -> float | None:
    if size != "weight" and (found := _FEET_AND_INCHES.fullmatch(text)):
        return (_number(found[1]) + _number(found[2] or "0") / 12) * _FOOT
    found = re.fullmatch(rf"{_NUMBER} ?([a-z]*)", _THOUSANDS.sub("", text))
    unit = found and (_TONNES if size == "weight" else _METRES).get(found[2])
    return _number(found[1]) * unit if found and unit else None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
