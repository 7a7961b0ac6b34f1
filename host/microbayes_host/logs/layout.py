"""Works out, from a sample of lines, how a table's cells are separated."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import pairwise

from microbayes_host.errors import InputError
from microbayes_host.logs import limits
from microbayes_host.logs.cells import VALUES, Cell, classify
from microbayes_host.logs.header import Header, Splitter, find_header
from microbayes_host.logs.lines import Lines, is_boot_text, is_comment, is_nmea
from microbayes_host.logs.options import LogOptions

SPACE = " "
SEPARATOR_NAMES = {
    ",": "comma",
    ";": "semicolon",
    "\t": "tab",
    "|": "bar",
    SPACE: "space",
    ":": "colon",
}
_BRACKETS = re.compile(r"[()\[\]<>]")
_TUPLE = re.compile(r"\s*[(\[<].*[)\]>],?\s*")
_LABEL = re.compile(r"[^\W\d][^:=]{0,3}[:=]\s*(?:[-+(\[]?\.?\d|$)|^\s*=")
_SPACED_NAME = re.compile(r'(?:"[^"]*"|[^\s(\[]+)(?: ?[(\[][^()\[\]]{0,30}[)\]])?|\S+')
_DIGIT = re.compile(r"\d")
# Of a radio, of a host, and a UUID.
_ADDRESS = re.compile(
    r"\b(?:[\dA-F]{2}(?:[:-][\dA-F]{2}){5,7}|\d{1,3}(?:\.\d{1,3}){3}(?::\d+)?"
    r"|[\dA-F]{8}(?:-[\dA-F]{4}){3}-[\dA-F]{12})\b",
    re.IGNORECASE,
)


def split_cells(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == SPACE else line.split(separator)
    if separator == SPACE:
        line = line.replace("\t", SPACE).strip()
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


@dataclass
class Layout:
    separator: str
    in_brackets: bool
    width: int = 0  # of most rows
    starts_with_text: bool = False
    rows: list[list[str]] = field(default_factory=list)  # from the sample
    header: Header | None = None
    score: float = 0.0  # about the number of sampled lines that it explains
    has_prefix: bool = False

    def split(self, line: str) -> list[str]:
        if self.in_brackets and _TUPLE.fullmatch(line):
            line = _BRACKETS.sub("", line).strip().removesuffix(",").replace("'", '"')
        return split_cells(line, self.separator)

    def is_row(self, line: str) -> bool:
        cells = self.split(line)
        return (
            not is_comment(line)
            and len(cells) >= self.width
            and (self.starts_with_text or classify(cells[0]) is not Cell.TEXT)
            and any(classify(cell) in VALUES for cell in cells[: self.width])
            and (len(cells) == self.width or self.width > 1)
        )

    @cached_property
    def header_widths(self) -> range:
        is_loose = self.width > 1 and self.separator != SPACE
        used = self.width
        while not any(row[used - 1].strip() for row in self.rows):
            used -= 1
        return range(used, self.width * 2 + 2 if is_loose else self.width + 1)

    @property
    def splitters(self) -> list[Splitter]:
        """A header is often typed with other separators than the rows are printed with."""
        splitters: list[Splitter] = [self.split]
        if self.separator == SPACE:
            splitters += [_SPACED_NAME.findall, lambda line: re.split(r"\s{2,}|\t", line.strip())]
        if self.width > 1:
            splitters += [partial(split_cells, separator=s) for s in ",;\t" if s != self.separator]
        if self.has_prefix:
            splitters += [partial(_after_stamp, split) for split in splitters]
        return splitters

    def find_header(self, lines: Iterable[tuple[int, str]]) -> Header | None:
        return find_header(lines, self.is_row, self.splitters, self.header_widths)


def _after_stamp(split: Splitter, line: str) -> list[str]:
    """Drops the names of a date and clock that were taken off the rows as their prefix."""
    return split(re.sub(r"(?i)^\s*(?:date\s+)?(?:date|time|clock|t\b)\S*\s+", "", line))


def find_layout(lines: Lines, options: LogOptions) -> Layout | None:
    sample = lines.sample
    with_digits = [
        line
        for line in sample
        if _DIGIT.search(line) and not (is_comment(line) or is_boot_text(line) or is_nmea(line))
    ]
    in_brackets = sum(1 for line in with_digits if _TUPLE.fullmatch(line)) * 3 > len(with_digits)
    layouts = []
    for separator in _separators(sample, options):
        for layout in _layouts(separator, in_brackets, with_digits):
            layout.has_prefix = bool(lines.prefix_name)
            layout.header = layout.find_header(enumerate(sample))
            if layout.header and layout.width == 1 and "," in layout.header.names[0]:
                # "t,a" names two columns, so 0,1 below it is no decimal.
                layout.score *= (
                    0.1 if any("," in row[0] for row in layout.rows) and not options.decimal else 1
                )
            elif layout.header:
                # Any line of text would do as the name of a single column.
                layout.score *= 2 if layout.header.is_sure else 1.01 if layout.width == 1 else 1.3
            if not _is_prose(layout):
                layouts.append(layout)
    best = max(layouts, key=lambda layout: layout.score, default=None)
    if best:
        limits.check_size(best.width)
    return best


def _separators(sample: Sequence[str], options: LogOptions) -> list[str]:
    if options.separator:
        by_name = {name: separator for separator, name in SEPARATOR_NAMES.items()} | {"\\t": "\t"}
        separator = by_name.get(options.separator.lower(), options.separator)
        if len(separator) != 1 or separator in '"\r\n\0':
            raise InputError('--separator takes one character, "tab" or "space".')
        return [separator]
    if sample and (declared := re.fullmatch(r'"?sep=([^"\w])"?\W*', sample[0])):
        return [declared[1]]
    text = "".join(sample)
    present = [separator for separator in SEPARATOR_NAMES if separator in text]
    if "\t" in present and SPACE not in present:
        present.append(SPACE)  # tabs may be doubled to line the columns up
    if ";" not in present:
        present.append(";")  # which leaves a single column whole, decimal commas and all
    if options.decimal == "comma":
        present.sort(key=",".__eq__)
    elif options.decimal == "point" and "," in present and '"' not in text:
        present = [s for s in present if s != ";" or ";" in text]
    return present


def _layouts(separator: str, in_brackets: bool, lines: Sequence[str]) -> list[Layout]:
    """The likeliest shapes of row. A line counts by the share of its digits that are in values."""
    splitter = Layout(separator, in_brackets)
    shapes: dict[tuple[int, bool], Layout] = defaultdict(lambda: Layout(separator, in_brackets))
    for line in lines:
        cells = splitter.split(line)
        values = [cell for cell in cells[: limits.COLUMNS + 1] if classify(cell) in VALUES]
        if not values:
            continue
        shape = len(cells), classify(cells[0]) is Cell.TEXT
        layout = shapes[shape]
        layout.width, layout.starts_with_text = shape
        layout.rows.append(cells)
        layout.score += len(_DIGIT.findall("".join(values))) / _digits_in(line, values)
    for layout in shapes.values():
        if layout.starts_with_text and layout.width < 4 and _is_list_of_details(layout.rows):
            layout.score *= 0.05
    return sorted(shapes.values(), key=lambda layout: -layout.score)[:2]


def _digits_in(line: str, values: list[str]) -> int:
    """But for those of an address, which is no value however the line is split."""
    return max(len(_DIGIT.findall(_ADDRESS.sub("", line))), len(_DIGIT.findall("".join(values))), 1)


def _is_list_of_details(rows: list[list[str]]) -> bool:
    """Lines such as "Samples,300" have one value each, and never the same first word twice."""
    has_one_value = all(sum(classify(cell) in VALUES for cell in row) == 1 for row in rows)
    return has_one_value and len({row[0] for row in rows}) == len(rows)


def _is_label(cell: str) -> bool:
    return bool(_LABEL.search(_ADDRESS.sub("", cell)))


def _is_prose(layout: Layout) -> bool:
    """Whether the cells are really labels and their values, which another reader names better."""
    if layout.header and (layout.header.is_sure or layout.separator not in (SPACE, ":")):
        words = [row[0] for row in layout.rows if classify(row[0]) is Cell.TEXT]
        return sum(1 for word in words if _is_label(word)) * 2 > len(layout.rows)
    texts = [[cell for cell in row if classify(cell) is Cell.TEXT] for row in layout.rows]
    if layout.separator in (SPACE, ":"):
        return sum(map(bool, texts)) * 2 > len(texts) and (
            not layout.header or len(set(map(tuple, texts))) == 1
        )
    if not layout.header and layout.starts_with_text and len(texts) > 2:
        tags = [row[0] for row in layout.rows]
        take_turns = sum(a != b for a, b in pairwise(tags)) * 3 > len(tags) >= 2 * len(set(tags))
        has_label_cells = (
            set(map(tuple, texts)) == {tuple(layout.rows[0][::2])} and layout.width % 2 == 0
        )
        if take_turns or has_label_cells:
            return True
    return sum(any(map(_is_label, row)) for row in texts) * 2 > len(texts)
