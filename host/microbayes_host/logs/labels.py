"""Names the numbers in a line such as "Accel X: 0.1, Y: 0.2 m/s^2" by the words around them."""

import re
from collections import Counter
from typing import NamedTuple

from microbayes_host.logs.units import is_unit

_STAMP = (
    r"(?:\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[ T])?\d\d?:\d\d?:\d\d?(?:\.\d{1,9})?(?:Z|[+-]\d\d:\d\d)?"
    r"|\d{1,4}[-/]\d\d?[-/]\d{1,4}|\d\d?\.\d\d?\.\d{4}"
)
# Digits that touch a word (ax1, m/s^2) or come before a colon (Sensor 1:) belong to the label.
_VALUE = (
    r"(?=[-+−.\dnNiIo])((?<![\w.^])(?<!\^-)(?:{stamp}|0x[0-9A-Fa-f]{{1,16}}"
    r"|[-+−]?(?:{grouped}\d{{1,40}}(?:{mark}\d{{1,40}})?|\.\d{{1,40}})(?:[eE][-+]?\d{{1,3}})?"
    r"(?!\.?\d|\]? ?[:=])|(?:-?(?:nan|NaN|NAN|inf|INF)|ovf|None|null)\b(?! ?[:=]))"
    r"|^\d{{1,40}}(?:\.\d{{1,40}})?(?=:\s)"  # a count that opens the line
    r"|(?<=\b[XYZxyz])-?\d{{1,40}}\.\d{{1,40}}|(?<=[XYZxyz])-\d{{1,40}}(?:\.\d{{1,40}})?)"
)


def _value(mark: str, thousands: str = "") -> re.Pattern[str]:
    gap = rf"[{thousands}\xa0\u202f\u2009'’]"
    grouped = rf"(?<!\d,)[1-9]\d{{0,2}}(?:{gap}\d{{3}}){{1,6}}(?:{mark}\d{{1,40}})?(?!,\d)|"
    return re.compile(_VALUE.format(stamp=_STAMP, mark=mark, grouped=grouped))


VALUE_WITH_POINT = _value(r"\.")
VALUE_WITH_THOUSANDS = _value(r"\.", thousands=",")
VALUE_WITH_COMMA = _value("[.,]", thousands=".")

_BREAK = re.compile(r"[,;|\t]| {2,}| [-/] ")
_EDGES = " \t,;|<>*-()[]{}\"'/"
_AXIS = re.compile(r"[xyzw]|roll|pitch|yaw", re.IGNORECASE)
_WEEKDAY = re.compile(r"(?:Mon|Tues|Wednes|Thurs|Fri|Satur|Sun)day\)?")
_TAGS = re.compile(r"^(?:\s*\[[^\W\d][\w .-]*\])+\s*(?=[^\W\d][\w ]*[:=])")
_GLUED_UNIT = re.compile(r"[^\W\d_][\w^]{0,6}/[\w/^]{1,8}(?=\s+[^\W\d]|[,;]|\s*$)")
_LONGEST = 300


class Label(NamedTuple):
    heading: str  # such as "Accel", which a line gives once for several values
    name: str
    unit: str

    def in_full(self, shared_heading: str | None) -> str:
        needs_heading = self.heading != shared_heading or _AXIS.fullmatch(self.name)
        return f"{self.heading} {self.name}".strip() if needs_heading else self.name


class Labels(NamedTuple):
    labels: tuple[Label, ...]
    is_explicit: bool  # some value follows ":" or "="


def labels_of(gaps: tuple[str, ...]) -> Labels:
    """`gaps` is the text before, between and after a line's values."""
    units, leads = (
        [],
        [_TAGS.sub(lambda m: " ".join(re.findall(r"\w+", m[0])) + ": ", gaps[0][-_LONGEST:])],
    )
    for gap in gaps[1:]:
        unit, lead = _take_unit(gap[:_LONGEST])
        units.append(unit)
        leads.append(lead)
    labels: list[Label] = []
    heading, is_explicit = "", False
    for index, unit in enumerate(units):
        new_heading, name, has_colon = _take_name(leads[index], is_first=not index)
        is_explicit |= has_colon
        first, _, last = name.rpartition(" ")
        next_name = _take_name(leads[index + 1], is_first=False)[1]
        if first and _AXIS.fullmatch(last) and _AXIS.fullmatch(next_name):
            new_heading, name = f"{new_heading} {first}".strip(), last
        elif labels and _AXIS.fullmatch(labels[-1].name) and not _AXIS.fullmatch(name):
            heading = labels[0].heading if not _AXIS.fullmatch(labels[0].name) else ""
        heading = new_heading or heading
        labels.append(Label(heading, name, unit))
    return Labels(_told_apart(_with_shared_units(_with_indices(labels))), is_explicit)


def _take_unit(gap: str) -> tuple[str, str]:
    """Splits the text after a value into its unit and what leads to the next value."""
    first = _BREAK.split(gap.lstrip(" )]"), maxsplit=1)[0]
    words = first.split()
    for count in (2, 1):
        unit = " ".join(words[:count]).strip("()[].'\"")
        rest = gap.partition(words[count - 1])[2] if len(words) >= count else ""
        is_label = rest.lstrip().startswith((":", "="))
        if len(words) >= count and is_unit(unit) and not is_label:
            is_bare_label = not rest.strip() and gap.endswith(" ") and len(unit) == 1
            if not (is_bare_label and unit.lower() in "achfknvw"):
                return unit, rest
    # What touches the number and ends before the next label is its unit, known or not.
    glued = _GLUED_UNIT.match(gap)
    return (glued[0], gap[glued.end() :]) if glued else ("", gap)


def _take_name(lead: str, is_first: bool) -> tuple[str, str, bool]:
    """The heading and name that end `lead`, and whether a colon ties them to the value."""
    lead = lead.rstrip(" \t([{\"'")
    has_colon = lead.endswith((":", "="))
    *earlier, name = re.split(r"[:=]", lead.rstrip(":= \t") if has_colon else lead)
    pieces = _BREAK.split(name.strip() if earlier else name)
    if len(pieces) > 1 and not earlier and not pieces[-1].strip() and _trim(pieces[-2]):
        pieces.pop()  # a label in a cell of its own, as in "ax,0.1,ay,0.2"
    name = _trim(pieces[-1])
    heading = ""
    if earlier and len(pieces) == 1:
        if " " in name and (not is_first or "=" in lead[:-1]):
            name = name.partition(" ")[2]  # the first word is a value, as in "mode=idle x="
        else:
            heading = _trim(_BREAK.split(earlier[-1])[-1])
    elif is_first and len(pieces) > 1:
        heading = _trim(pieces[0])
    return heading, name, has_colon


def _trim(text: str) -> str:
    name = text.lstrip(_EDGES).rstrip(" \t\"'>")
    is_name = any(map(str.isalnum, name)) and not _WEEKDAY.fullmatch(name)
    return " ".join(name.split()) if is_name else ""


def _with_indices(labels: list[Label]) -> list[Label]:
    """Values that follow a label without one of their own are its list: accel[0], accel[1]."""
    named, start = list(labels), 0
    for end in range(1, len(labels) + 1):
        if end < len(labels) and not labels[end].name:
            continue
        for index in range(start, end):
            if not labels[start].name:
                named[index] = labels[index]._replace(name=f"column {index + 1}")
            elif end - start > 1:
                named[index] = labels[index]._replace(name=f"{labels[start].name}[{index - start}]")
        start = end
    return named


def _with_shared_units(labels: list[Label]) -> list[Label]:
    """A unit after the last axis, or the last of a list, holds for the ones before it."""

    def family(label: Label) -> str | None:
        if _AXIS.fullmatch(label.name):
            return label.heading
        return (
            label.name[:-1] if label.name[-1] in "xyzXYZ" else label.name.rpartition("[")[0] or None
        )

    for index in reversed(range(len(labels) - 1)):
        label, following = labels[index], labels[index + 1]
        if not label.unit and family(label) is not None and family(label) == family(following):
            labels[index] = label._replace(unit=following.unit)
    return labels


def _told_apart(labels: list[Label]) -> tuple[Label, ...]:
    seen: Counter[Label] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(
            label._replace(name=f"{label.name}#{seen[label]}") if seen[label] > 1 else label
        )
    return tuple(distinct)
