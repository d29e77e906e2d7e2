"""Whether a name that someone gives means a street of the map. "07TH ST" means Seventh Street."""

import re
import unicodedata
from enum import IntEnum
from functools import lru_cache

Words = tuple[str, ...]
_KINDS = {
    "st": "street saint strasse str",
    "ave": "avenue av avenida",
    "blvd": "boulevard bd bvd",
    "rd": "road",
    "dr": "drive",
    "ln": "lane",
    "aly": "alley",
    "ct": "court",
    "pl": "place platz",
    "plz": "plaza",
    "ter": "terrace terr",
    "cir": "circle",
    "sq": "square",
    "pkwy": "parkway",
    "way": "wy weg",
    "bridge": "br brg brucke",
}
_OTHERS = {"n": "north", "s": "south", "e": "east", "w": "west", "hwy": "highway", "fwy": "freeway", "mt": "mount"}
_ORDINALS = "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth"
_SHORT = {long: short for short, longs in (_KINDS | _OTHERS).items() for long in longs.split()}
_SHORT |= {word: str(number) for number, word in enumerate(_ORDINALS.split(), 1)}
_COMPASS = {"n", "s", "e", "w", "ne", "nw", "se", "sw"}
_ENDS_LIKE_A_STREET = re.compile(r"(katu|gatan|gata|gade|vej|vagen|straat|laan|weg|allee|gasse|damm)$")


class Likeness(IntEnum):
    NONE = 0
    PARTLY = 1  # one name is within the other, as "Mercer Street" is in "1511 Mercer"
    SAME = 2


@lru_cache(200_000)
def words_of(name: str) -> Words:
    plain = "".join(each for each in unicodedata.normalize("NFKD", name.casefold()) if not unicodedata.combining(each))
    plain = re.sub(r"(?<=\w{3})(strasse|str)\b", " st", re.sub(r"['\u2019]", "", plain))
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", plain)
    words = re.findall(r"[^\W\d_]+|\d+", plain)
    return tuple((word.lstrip("0") or "0") if word.isdigit() else _SHORT.get(word, word) for word in words)


@lru_cache(50_000)
def likeness(given: str, street: str) -> Likeness:
    """Either may be several names, with semicolons between them."""
    pairs = [(words_of(one), words_of(other)) for one in given.split(";") for other in street.split(";")]
    if any(one and "".join(one) == "".join(other) for one, other in pairs):
        return Likeness.SAME
    is_within = any(_is_within(one, other) or _is_within(other, one) for one, other in pairs)
    return Likeness.PARTLY if is_within else Likeness.NONE


def sounds_like_a_street(given: str) -> bool:
    """Other text, such as a title or a road's number, need not agree with the map."""
    words = [word for word in words_of(given) if word not in _COMPASS]
    if not words or any(words_of(name)[-1:] != words_of(given)[-1:] for name in given.split(";")):
        return False
    is_numbered = len(words) == 2 and words[0] in _KINDS and words[1].isdigit()
    return is_numbered or (len(words) > 1 and words[-1] in _KINDS) or bool(_ENDS_LIKE_A_STREET.search(words[-1]))


def _is_within(short: Words, long: Words) -> bool:
    """Mint Street is not within Mint Plaza, nor North Road Street within South Road Street."""
    if {"n", "s"} <= {*short[:1], *long[:1]} or {"e", "w"} <= {*short[:1], *long[:1]}:
        return False
    core = short[:-1] if len(short) > 2 and short[-1] in _COMPASS else short
    core, kind = (core[:-1], core[-1]) if len(core) > 1 and core[-1] in _KINDS else (core, None)
    core = core[1:] if len(core) > 1 and core[0] in _COMPASS else core
    for start in range(len(long) - len(core) + 1 if core else 0):
        following = "".join(long[start + len(core) :][:1])
        if long[start : start + len(core)] == core and (kind in (None, following) or following not in _KINDS):
            return True
    return False
