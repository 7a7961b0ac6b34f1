"""Tables whose cells are separated: CSV and its kin, and printed tuples."""

import re
from collections import Counter

import numpy as np

from microbayes_host.logs import limits
from microbayes_host.logs.bulk import parse_in_bulk
from microbayes_host.logs.cells import VALUES, Block, Cell, ColumnReader, classify, marks_in
from microbayes_host.logs.header import names_in
from microbayes_host.logs.layout import SEPARATOR_NAMES, SPACE, Layout
from microbayes_host.logs.lines import Chunk, Lines, is_comment, looks_cut, reason_to_skip
from microbayes_host.logs.names import key_of, parse_name
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import (
    CUT_OFF,
    OTHER_TEXT,
    REPEATED_HEADER,
    Column,
    Findings,
    Kind,
    Table,
)

_SUMMARY = re.compile(r"\W*(?:(?:grand |sub)?totals?|sum|average|mean)\b", re.IGNORECASE)
_TRAILING_COMMENT = re.compile(r"\s(?:#|//)\s.*")


def read_delimited(lines: Lines, layout: Layout, options: LogOptions, findings: Findings) -> Table:
    reader = _Reader(lines, layout, options, findings)
    # Once it has freed a block this large, glibc keeps each chunk's scratch memory for the next,
    # instead of faulting it in again. That saves about a quarter of the time.
    np.empty(1 << 24, np.uint8)
    for chunk in lines.chunks():
        reader.add(chunk)
    _question_commas(layout, options, findings)
    return reader.table()


class _Reader:
    def __init__(
        self, lines: Lines, layout: Layout, options: LogOptions, findings: Findings
    ) -> None:
        self.lines, self.layout, self.findings = lines, layout, findings
        self.header = layout.find_header((number, text) for number, text, _ in lines)
        self.width = max(layout.width, len(self.header.names) if self.header else 0)
        self.names = self._padded(self.header.names if self.header else [])
        limits.check_size(self.width)
        sample = [layout.split(line) for line in lines.sample if not is_comment(line)]
        rows = [row for row in sample if self._fits(row) and _has_value(row)]
        self.readers = self._column_readers(rows, options)
        self.fewest_cells = self._fewest_cells(sample)
        if lines.sample_stamps:
            self.readers.append(ColumnReader(lines.sample_stamps, options, set()))
        self.blocks: list[list[Block]] = [[] for _ in self.readers]
        self.numbers: list[np.ndarray] = []
        self.rows = 0
        self.last_cells = [row[-1] for row in layout.rows[:-1]]

    def _padded(self, cells: list[str]) -> list[str]:
        return cells[: self.width] + [""] * (self.width - len(cells))

    def _fits(self, row: list[str]) -> bool:
        is_text = bool(row) and classify(row[0]) is Cell.TEXT
        fits = self.layout.width <= len(row) <= self.width
        return fits and (self.layout.starts_with_text or not is_text)

    def _column_readers(self, rows: list[list[str]], options: LogOptions) -> list[ColumnReader]:
        marks = marks_in(cell for row in rows for cell in row)
        if self.layout.separator == ";" and not marks:
            marks = {",", "."}  # semicolons are what spreadsheets use beside decimal commas
        elif self.layout.separator == "," and not marks:
            marks = {"."}
        return [
            ColumnReader([row[index] for row in rows if index < len(row)], options, marks)
            for index in range(self.width)
        ]

    def _fewest_cells(self, sample: list[list[str]]) -> int:
        """A short row is cut off, unless the log often leaves out cells or only text is missing."""
        fewest = self.layout.width
        while fewest > 1 and (self.readers[fewest - 1].kind is Kind.TEXT or self._is_blank(fewest)):
            fewest -= 1
        if self.header and self.layout.separator != SPACE:
            widths = Counter(len(row) for row in sample if row and classify(row[0]) in VALUES)
            often = max(3, len(self.layout.rows) // 5)
            fewest = min([fewest, *(w for w, count in widths.items() if w > 1 and count >= often)])
        return fewest

    def _is_blank(self, position: int) -> bool:
        is_named = self.names[position - 1]
        return not is_named and not any(row[position - 1].strip() for row in self.layout.rows)

    def add(self, chunk: Chunk) -> None:
        chunk = self._without_edges(chunk)
        if not chunk.texts:
            return
        separator = None if self.layout.separator == SPACE else self.layout.separator
        blocks = None
        if not self.layout.in_brackets:
            blocks = parse_in_bulk(chunk.texts, separator, self.readers[: self.width])
        if blocks is None:
            chunk, rows = self._rows(chunk)
            if not rows:
                return
            blocks = list(map(ColumnReader.convert, self.readers, zip(*rows, strict=True)))
        if chunk.stamps:
            blocks.append(self.readers[-1].convert(chunk.stamps))
        kept = self._data_rows(chunk, blocks)
        everything = bool(kept.all())
        self.numbers.append(chunk.numbers[kept])
        for collected, block in zip(self.blocks, blocks, strict=True):
            collected.append(block if everything else block.take(kept))
        self.rows += len(self.numbers[-1])
        limits.check_size(self.width, self.rows)

    def _without_edges(self, chunk: Chunk) -> Chunk:
        """Takes off the header, what is above it, and a last line that stops in mid-number."""
        kept = np.ones(len(chunk.texts), bool)
        if self.header and chunk.numbers[0] <= max(self.header.first_data_line, *self.header.lines):
            in_header = np.isin(chunk.numbers, self.header.lines)
            above = (chunk.numbers < self.header.first_data_line) & ~in_header
            for index in np.flatnonzero(above):
                reason = reason_to_skip(chunk.texts[index]).replace(OTHER_TEXT, "above the table")
                self.findings.skip(reason, [chunk.numbers[index]])
            if not self.header.first_data_line:
                self.findings.skip(REPEATED_HEADER, chunk.numbers[in_header])
            kept &= ~(in_header | above)
        if chunk.numbers[-1] == self.lines.unfinished and kept[-1]:
            cells = self.layout.split(chunk.texts[-1])
            if len(cells) == self.layout.width and looks_cut(cells[-1], self.last_cells):
                self.findings.skip(CUT_OFF, chunk.numbers[-1:])
                kept[-1] = False
        return chunk if kept.all() else _select(chunk, np.flatnonzero(kept).tolist())

    def _rows(self, chunk: Chunk) -> tuple[Chunk, list[list[str]]]:
        joined = "\n".join(chunk.texts)
        has_comments = "#" in joined or "%" in joined or "//" in joined
        texts = chunk.texts
        if has_comments:
            texts = [t if '"' in t else _TRAILING_COMMENT.sub("", t) for t in texts]
        rows = list(map(self.layout.split, texts))
        if not has_comments and set(map(len, rows)) == {self.width}:
            return chunk, rows
        kept = []
        for index, row in enumerate(rows):
            is_long = any(cell.strip() for cell in row[self.width :])
            if is_long or len(row) < self.fewest_cells or is_comment(texts[index]):
                self._skip(chunk, index)
            else:
                rows[index] = self._padded(row)
                kept.append(index)
        return _select(chunk, kept), [rows[index] for index in kept]

    def _data_rows(self, chunk: Chunk, blocks: list[Block]) -> np.ndarray:
        """Skips lines that only happen to have the right number of separators."""
        numeric = [block for block in blocks[: self.width] if block.values.dtype != object]
        read = np.zeros(len(chunk.texts), int) + sum(~np.isnan(b.values) for b in numeric)
        unread = np.zeros(len(chunk.texts), int) + sum(block.unreadable for block in numeric)
        kept = (read > 0) & (unread <= read) & ~blocks[0].unreadable
        for index in np.flatnonzero((read == 0) & (unread == 0)):
            # "nan" is a moment without a reading, which counts where rows are timed by their rate.
            cells = self.layout.split(chunk.texts[index])
            is_word = any(map(key_of, cells)) or chunk.texts[index] == '""'
            kept[index] = is_word and all(classify(cell) is Cell.EMPTY for cell in cells)
        if self.readers[0].kind is Kind.TEXT and _SUMMARY.match(chunk.texts[-1]):
            kept[-1] &= (blocks[0].values == blocks[0].values[-1]).sum() > 1
        for index in np.flatnonzero(~kept):
            self._skip(chunk, int(index))
        return kept

    def _skip(self, chunk: Chunk, index: int) -> None:
        text, number = chunk.texts[index], int(chunk.numbers[index])
        cells = self.layout.split(text)
        if not any(cell.strip() for cell in cells):
            return
        reason = reason_to_skip(text)
        if self._is_header(text, number):
            reason = REPEATED_HEADER
        elif reason == OTHER_TEXT and _SUMMARY.match(text):
            reason = "totals"
        elif reason == OTHER_TEXT and _has_value(cells) and Cell.TEXT not in map(classify, cells):
            reason = CUT_OFF if len(cells) < self.width else "too many cells"
        self.findings.skip(reason, [number])

    def _is_header(self, text: str, number: int) -> bool:
        widths = self.layout.header_widths
        names = names_in(text, self.layout.splitters, widths) if self.header else None
        if not names:
            return False
        new, old = ([key_of(name) for name in row] for row in (self._padded(names), self.names))
        if (
            new != old
            and len(set(new) & set(old) - {""}) * 2 >= len(old)
            and not self.findings.doubts
        ):
            self.findings.doubts.append(
                f"Line {number} names the columns differently from the first header. "
                f"Split the file there, or pass --skip-lines {number - 1} to read the second part."
            )
        return new == old

    def table(self) -> Table:
        numbers = np.concatenate([np.zeros(0, int), *self.numbers])
        columns: list[Column] = []
        units = self._padded(self.header.units if self.header else [])
        names = [*self.names, self.lines.prefix_name]
        for index, reader in enumerate(self.readers if len(numbers) else []):
            name = names[index] or f"column {index + 1}"
            unit = units[index] if index < self.width else None
            column = reader.column(name, unit, self.blocks[index], numbers)
            keeps_numbering = not self.header and index < self.layout.header_widths.start
            if (
                names[index]
                or keeps_numbering
                or reader.kind is not Kind.NUMBER
                or column.has_numbers
            ):
                columns.append(column)
        if not self.header and len(columns) > 1:
            self.findings.notes.append(
                f"No line names the {len(columns)} cells of a row, so the columns are numbered."
            )
        return Table(self._description(), columns, numbers, self.findings)

    def _description(self) -> str:
        if self.layout.in_brackets:
            return "printed tuples"
        separator = SEPARATOR_NAMES.get(self.layout.separator, f'"{self.layout.separator}"')
        shape = f"{separator}-separated" if self.width > 1 else "one value a line"
        return shape + (", decimal commas" if any(r.mark == "," for r in self.readers) else "")


def _has_value(cells: list[str]) -> bool:
    return any(classify(cell) in VALUES for cell in cells)


def _select(chunk: Chunk, kept: list[int]) -> Chunk:
    stamps = chunk.stamps and [chunk.stamps[index] for index in kept]
    return Chunk(chunk.numbers[kept], [chunk.texts[index] for index in kept], stamps)


def _question_commas(layout: Layout, options: LogOptions, findings: Findings) -> None:
    """A line such as 12,5 is two whole numbers or one decimal."""
    if options.separator or options.decimal or layout.in_brackets:
        return
    lines = [layout.separator.join(row).strip() for row in layout.rows]
    pairs = [line for line in lines if re.fullmatch(r"-?\d+,\d+", line)]
    if len(pairs) * 2 <= len(lines) or (layout.header and layout.width == 2):
        return
    reading = "two columns" if layout.width == 2 else "one number"
    message = (
        f'Lines such as "{pairs[0]}" were read as {reading}. '
        "Pass --separator comma for two columns, or --decimal comma for one."
    )
    has_unit = layout.header and parse_name(layout.header.names[0]).unit
    is_likely = has_unit or all(re.search(r",(?:\d|0\d+)$", pair) for pair in pairs)
    (findings.notes if layout.width == 2 or is_likely else findings.doubts).append(message)
