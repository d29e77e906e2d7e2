"""Telling the encoding of text that is not Unicode."""

import re

from tdroute.model.errors import InvalidInput, quoted

_OTHERS = (
    "cp1251",
    "koi8-r",
    "cp866",
    "gb18030",
    "big5",
    "cp932",
    "euc-jp",
    "cp949",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
)
_LATIN = ("cp1250", "cp1257", "cp850", "mac-roman")
_SYMBOL_AS_A_LETTER = rb"[\x83\x84\x86-\x89\x8f\x9f\xa3\xa5\xa7\xaf\xb3\xb9\xbe][a-z\xe0-\xff]"
_WORD = rb"[\x40-\x7e]*[\x80-\xff][\x40-\x7e\x80-\xff]*"


def western(sample: bytes, name: str, notes: list[str]) -> str:
    """Windows-1252, unless the sample is in another script. A few names cannot prove which, so that is refused."""
    words = list(dict.fromkeys(re.findall(_WORD, sample)))
    joined = b" ".join(words)
    high = len(re.findall(rb"[\x80-\xff]", joined))
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", joined)))
    is_undefined = re.search(rb"[\x81\x8d\x8f\x90\x9d]", sample)
    is_shift_jis = _mostly(words, rb"([\x81-\x9f][\x40-\xfc]){2,}")
    is_big5 = _mostly(words, rb"([\xa4-\xc6][\x40-\xfe]){2,}")
    is_other_script = in_runs >= high / 2 or is_undefined or is_shift_jis or is_big5
    if is_other_script or re.search(_SYMBOL_AS_A_LETTER, sample):
        import chardet

        candidates = (*_OTHERS, *_LATIN) if is_other_script else ("cp1252", *_LATIN)
        likely = chardet.detect(joined, include_encodings=candidates)["encoding"]
        if likely and likely != "Windows-1252":
            text = quoted(b" ".join(words[:3]).decode(likely, "replace"))
            raise InvalidInput(
                f"{name}: the text is neither Unicode nor Windows-1252. As {likely} it has {text}; "
                f"if that is right, say --encoding {likely.lower()}"
            )
    notes.append(f"{name} is not UTF-8 and was read as Windows-1252; --encoding names another")
    return "cp1252"


def _mostly(words: list[bytes], pattern: bytes) -> bool:
    return sum(bool(re.fullmatch(pattern, word)) for word in words) > len(words) / 2
