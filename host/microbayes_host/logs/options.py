"""What a user can say about a log that the log does not say itself."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from microbayes_host.errors import InputError

LATE_CHOICES = ("refuse", "drop", "sort", "restart")
DECIMAL_CHOICES = ("point", "comma")
FORMATS = ("separated", "labelled", "json", "nmea")
DATE_ORDERS = ("dmy", "mdy", "ymd")


@dataclass(frozen=True, kw_only=True)
class LogOptions:
    """Each field is the command-line option of the same name; docs/logs.md describes them."""

    mapping: Mapping[str, str] = field(default_factory=dict)
    rate: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, str] = field(default_factory=dict)
    late: str = "refuse"
    wrap: float | None = None
    date_order: str | None = None
    log_format: str | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_lines: int = 0
    counters: Sequence[str] = ()
    counter_bits: int | None = None
    counts_per_metre: float | Sequence[float] | None = None
    track: float | None = None
    as_is: bool = False

    def __post_init__(self) -> None:
        if self.rate is not None and not 1e-12 < self.rate < 1e12:
            raise InputError(f"--rate is {self.rate}. Give the rows per second, above zero.")
        if self.wrap is not None and not (self.wrap >= 0 and math.isfinite(self.wrap)):
            raise InputError(f"--wrap is {self.wrap}. Give the clock's period, or 0 for none.")
        if self.skip_lines < 0:
            raise InputError(f"--skip-lines is {self.skip_lines}. Give zero or more.")
        self._check_counters()
        object.__setattr__(self, "mapping", _one_by_one(self.mapping))
        for flag, value, choices in (
            ("--late", self.late, LATE_CHOICES),
            ("--log-format", self.log_format, FORMATS),
            ("--decimal", self.decimal, DECIMAL_CHOICES),
            ("--date-order", self.date_order, DATE_ORDERS),
        ):
            if value is not None and value not in choices:
                raise InputError(f'{flag} is "{value}". Give one of {", ".join(choices)}.')

    def _check_counters(self) -> None:
        if self.counter_bits is not None and not (
            self.counter_bits == 0 or 1 < self.counter_bits < 53
        ):
            raise InputError("--counter-bits is a counter's width, such as 16, or 0 for no wrap.")
        given = self.counts_per_metre
        if (given is None) != (self.track is None):
            raise InputError("--counts-per-metre and --track go together. Give both.")
        if given is not None:
            scales = given if isinstance(given, Sequence) else [given]
            if len(scales) not in (1, 2) or not all(0 < abs(k) < math.inf for k in scales):
                raise InputError("--counts-per-metre takes one number, or LEFT,RIGHT. None is 0.")
        if self.track is not None and not 0 < self.track < 10:
            raise InputError(f"--track is {self.track:g}. Give the metres between the wheels.")


def _one_by_one(mapping: Mapping[str, str]) -> dict[str, str]:
    """From "ax,ay,az": "2,3,4", or "2-4"."""
    pairs: dict[str, str] = {}
    for listed, given in mapping.items():
        names = [name.strip() for name in listed.split(",")]
        columns = [column.strip() for column in given.split(",")] if names[1:] else [given]
        if names[1:] and (span := re.fullmatch(r"(\d{1,4})-(\d{1,4})", given)):
            columns = [str(number) for number in range(int(span[1]), int(span[2]) + 1)]
        if len(columns) != len(names):
            raise InputError(
                f"--map {listed}={given} has {len(names)} names and {len(columns)} column(s). "
                "Give a column for each name."
            )
        pairs |= zip(names, columns, strict=True)
    return pairs


DEFAULT_OPTIONS = LogOptions()
