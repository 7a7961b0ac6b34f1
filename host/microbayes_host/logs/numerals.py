"""One cell as a number, in the spellings that boards, spreadsheets and locales give it."""

import math
import re
import unicodedata

from microbayes_host.logs.units import is_unit

_LONGEST = 400
_NO_READING = re.compile(
    r"[-–—?*.]*|[-+]?nan(?:\(\w*\))?|n/?a|n\.a\.|<na>|nat|none|null|nil|ovf|err(?:or)?|undefined"
    r"|missing|#[a-z/0]+[!?]|#n/a|-?1\.#(?:ind|qnan)0*"
)
_WORDS = {"true": 1.0, "false": 0.0, "∞": math.inf, "-∞": -math.inf}
_GROUP_GAP = re.compile(r"(?<=\d)[\xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?: \d{3})+,\d+")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"([-+−]?[\d.,]{1,40}(?:[eE][-+]?\d+)?) ?([^\d\s.,].{0,11})")
_HEXADECIMAL = re.compile(r"-?0x[0-9a-f]{1,16}")


def parse_number(cell: str, mark: str = ".") -> float | None:
    """NaN for "no reading", None for no number. `mark` settles only cells such as 1,234."""
    if len(cell) > _LONGEST:
        return None
    if mark == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    text = _tidy(cell)
    if _NO_READING.fullmatch(text):
        return math.nan
    if text in _WORDS:
        return _WORDS[text]
    if _HEXADECIMAL.fullmatch(text):
        return float(int(text, 16))
    try:
        return None if "_" in text else float(plain_spelling(text, mark))
    except ValueError:
        return None


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", _GROUP_GAP.sub("", cell)).strip().strip("'\"").lower()


def plain_spelling(cell: str, mark: str) -> str:
    """A number with a leading sign, a decimal point and no marks for thousands."""
    text = _with_leading_sign(_tidy(cell).replace("−", "-").replace("–", "-"))
    if _SPACED.fullmatch(text):
        text = text.replace(" ", "")
    mark = mark_of(text) or mark
    if _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    return text.replace(",", ".")


def _with_leading_sign(text: str) -> str:
    if text.startswith("(") and text.endswith(")") and "." in text:
        return "-" + text[1:-1]
    return "-" + text[:-1] if text.endswith("-") else text


def mark_of(number: str) -> str | None:
    """The decimal mark that a number proves, if any."""
    if reads_either_way(number):
        return None
    if number.count(",") > 1 or number.count(".") > 1:
        return "." if number.count(",") > 1 else ","
    last = max(number.rfind(","), number.rfind("."))
    return number[last] if last >= 0 else None


def reads_either_way(number: str) -> bool:
    return bool(_EITHER_WAY.fullmatch(number))


def split_unit(cell: str) -> tuple[str, str]:
    """The parts of a cell such as "21.5 °C"; any other cell has an empty unit."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match and is_unit(match[2]) else (cell, "")
