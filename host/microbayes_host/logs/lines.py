"""A log's lines, freed of what a terminal or print() put around them."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from microbayes_host.logs.table import BOOT_TEXT, OTHER_TEXT

_CHUNK_CHARACTERS = 1 << 17
_HEAD_LINES = 300
_WINDOWS = 24
_WINDOW_LINES = 12
_WINDOW_CHARACTERS = 2000

_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}"
_STAMP = (
    rf"(?:{_DATE}[ T])?\d\d?:\d\d:\d\d(?:[.,:]\d{{1,9}})?(?:,\d{{3}})?"
    r"(?: ?[AP]M)?(?:Z|[+-]\d\d:\d\d)?"
)
# After these, a stamp that starts a line is only part of a table's first cell.
_SAME_CELL = rf"[\s,;|]|[AaPp][Mm]\b|[A-Z]{{2,4}}[,;\t]|[+-]\d{{4}}[,;\t]|{_DATE}"
_LEVEL = r"(?:[-\[<] ?)?(?:DEBUG|INFO|inf|dbg|RX|Rx)\b(?: -|[\]>:])? *"
# Each with the name that its column gets. The first to fit a good share of the lines is taken.
_PREFIXES = (
    ("time stamp", re.compile(rf"\s*({_STAMP}) ?(?:->|>|<|→|:(?= )) ?")),
    ("time stamp", re.compile(rf"\s*[\[(]({_STAMP})[\])]:?\s?(?:{_LEVEL})?")),
    ("time stamp (ms)", re.compile(r"[EWIDV] \((\d+)\) ")),
    ("time stamp (ms)", re.compile(r"\[ *(\d+)\]\[[EWIDV]\]\[[^\]]{0,80}\] (?:\w+\(\): )?")),
    ("time stamp (s)", re.compile(r"\[ *(\d+\.\d+) ?s?\]:? +(?=[^\s\[])")),
    ("time stamp (ms)", re.compile(r" *(\d+) ?ms: +")),
    ("time stamp", re.compile(rf"({_STAMP})\t(?!-?\d+,\d+$)(?=[^\t,;]*[,;][^\t]*$)")),
    ("time stamp", re.compile(r"\[ *(\d+)\]:? +(?=[^\s\[])")),
    ("time stamp (ms)", re.compile(r"\[ *(\d+)(?: ?ms)?\] ?(?=\[[^\W\d]|[^\W\d])")),
    ("time stamp (s)", re.compile(r"\[ *(\d+\.\d+) ?s?\] ?(?=\[[^\W\d])")),
    (
        "time stamp",
        re.compile(rf"({_STAMP}) +(?:- )?(?!{_SAME_CELL})(?:{_LEVEL})?"),
    ),
)
_WRAPPERS = (
    re.compile(r"b['\"](.*?)(?:\\r)?(?:\\n)?['\"]"),  # bytes, printed as they came from a port
    re.compile(
        r'"((?=[^"]*?[.;:a-zA-Z]|[^,]*,[^,]*,)[^",;]*[,;][^"]*)"'
    ),  # a whole row in one cell of a spreadsheet
)
_BOOT = re.compile(
    r"rst:0x|ets [A-Z][a-z]{2} +\d|load:0x|entry 0x|configsip:|clk_drv:|mode:[DQ](?:IO|OUT)"
    r"|ESP-ROM:|rst cause:|soft reboot|MicroPython v\d|CircuitPython \d|Brownout det|Booting Zephyr"
    r"|Build:[A-Z][a-z]{2} +\d|SPIWP:0x|Saved PC:0x|ho \d+ tail \d+ room"
)
# How the lines of an ESP32's crash report begin.
_CRASH_REPORT = re.compile(
    r"Guru Meditation|Core +\d register dump|[A-Z][A-Z\d/ ]{7}: 0x[\da-f]{8}(?:  |$)|Backtrace: ?0x"
    r"|[\da-f]{8}:(?: 0x[\da-f]{8}){8}|ELF file SHA256|abort\(\) was called|Machine {5}: "
    r"|(?:MPY|IDF) version : |page at: https://github.com/micropython/"
)
_NMEA = re.compile(
    r"\$(?:G[A-Z]{4}|BD[A-Z]{3}|P(?:GRM.|UBX|MTK\d*|SRF\d*|GTOP)|[A-Z]{2}(?:RMC|GGA|GLL)),"
)
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?]|N/A)|%|//)")


class Chunk(NamedTuple):
    numbers: np.ndarray
    texts: list[str]
    stamps: list[str] | None  # from each line's prefix, where the log has prefixes


class Lines:
    def __init__(self, text: str, skip: int) -> None:
        self._text, self._start, self._skipped = text, 0, 0
        while self._skipped < skip and self._start < len(text):
            self._start = text.find("\n", self._start) + 1 or len(text)
            self._skipped += 1
        self.skipped = range(1, self._skipped + 1)
        self.unfinished = None if text.endswith("\n") else text.count("\n") + 1
        sample = self._sample()
        self.prefix_name: str | None = None
        self._prefix: re.Pattern[str] | None = None
        self._wrapper: re.Pattern[str] | None = None
        for name, prefix in _PREFIXES:
            if _is_common(prefix.match, sample, 0.3):
                self.prefix_name, self._prefix = name, prefix
                break
        texts, self.sample_stamps = self._unwrap(sample)
        self._wrapper = next((w for w in _WRAPPERS if _is_common(w.fullmatch, texts, 0.6)), None)
        self.sample = self._unwrap(sample)[0]

    def chunks(self) -> Iterator[Chunk]:
        """Every line but the blank ones."""
        start, number = self._start, self._skipped + 1
        while start < len(self._text):
            end = self._end_of_line(start + _CHUNK_CHARACTERS)
            texts, stamps = self._unwrap(self._text[start:end].split("\n"))
            numbers = np.arange(number, number + len(texts))
            start, number = end + 1, number + len(texts)
            if not all(map(str.strip, texts)):
                kept = [index for index, text in enumerate(texts) if text.strip()]
                numbers, texts = numbers[kept], [texts[index] for index in kept]
                stamps = stamps and [stamps[index] for index in kept]
            if texts:
                yield Chunk(numbers, texts, stamps)

    def __iter__(self) -> Iterator[tuple[int, str, str]]:
        """Each line's number, text and prefix."""
        for numbers, texts, stamps in self.chunks():
            yield from zip(numbers.tolist(), texts, stamps or [""] * len(texts), strict=True)

    def _end_of_line(self, position: int) -> int:
        end = self._text.find("\n", position)
        return len(self._text) if end < 0 else end

    def _sample(self) -> list[str]:
        """The first lines, then a few from evenly spread places, the very end among them."""
        text = self._text
        head = text[self._start : self._end_of_line(self._start + _CHUNK_CHARACTERS)]
        sample = head.split("\n", _HEAD_LINES)[:_HEAD_LINES]
        position = first = self._start + sum(map(len, sample)) + len(sample)
        for window in range(1, _WINDOWS + 1):
            end = self._end_of_line(first + (len(text) - first) * window // _WINDOWS)
            start = max(position, text.rfind("\n", 0, max(0, end - _WINDOW_CHARACTERS)) + 1)
            if start < end and (end - start < 5 * _WINDOW_CHARACTERS or window % 8 == 0):
                sample += text[start:end].split("\n")[-_WINDOW_LINES:]
                position = end + 1
        return [line for line in sample if line.strip()]

    def _unwrap(self, texts: list[str]) -> tuple[list[str], list[str] | None]:
        stamps = None
        if self._prefix:
            found = list(map(self._prefix.match, texts))
            stamps = [match[1] if match else "" for match in found]
            texts = [t[m.end() :] if m else t for t, m in zip(texts, found, strict=True)]
        if self._wrapper:
            texts = [m[1] if (m := self._wrapper.fullmatch(text)) else text for text in texts]
        return texts, stamps


def _is_common(test: Callable[[str], object], sample: Sequence[str], share: float) -> bool:
    with_digits = [line for line in sample if re.search(r"\d", line)]
    return sum(1 for line in with_digits if test(line)) > share * len(with_digits)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_boot_text(line: str) -> bool:
    return bool(_BOOT.search(line) or _CRASH_REPORT.match(line))


def is_nmea(line: str) -> bool:
    return bool(_NMEA.search(line))


def reason_to_skip(line: str) -> str:
    if is_boot_text(line):
        return BOOT_TEXT
    return "comment" if is_comment(line) else OTHER_TEXT


def looks_cut(last: str, earlier: Sequence[str]) -> bool:
    """Whether the number that ends a file in mid-line is shorter than any in its place before."""
    if len(earlier) < 3:
        return False
    if last.strip() in ("-", "") or last.endswith("."):
        return all(re.search(r"\d\s*$", cell) for cell in earlier)
    parts = [cell.strip().lstrip("-").partition(".") for cell in earlier]
    whole, _, fraction = last.strip().lstrip("-").partition(".")
    lengths = {len(part[2]) for part in parts}
    if len(lengths) > 1 or len(fraction) >= lengths.pop() or not (whole + fraction).isdecimal():
        return False
    return len(earlier) >= 20 or len(whole) < min(len(part[0]) for part in parts)
