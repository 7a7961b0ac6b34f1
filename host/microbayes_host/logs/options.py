"""What a user can say about a log that the log does not say itself."""

import math
from collections.abc import Mapping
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

    def __post_init__(self) -> None:
        if self.rate is not None and not 1e-12 < self.rate < 1e12:
            raise InputError(f"--rate is {self.rate}. Give the rows per second, above zero.")
        if self.wrap is not None and not (self.wrap >= 0 and math.isfinite(self.wrap)):
            raise InputError(f"--wrap is {self.wrap}. Give the clock's period, or 0 for none.")
        if self.skip_lines < 0:
            raise InputError(f"--skip-lines is {self.skip_lines}. Give zero or more.")
        for flag, value, choices in (
            ("--late", self.late, LATE_CHOICES),
            ("--log-format", self.log_format, FORMATS),
            ("--decimal", self.decimal, DECIMAL_CHOICES),
            ("--date-order", self.date_order, DATE_ORDERS),
        ):
            if value is not None and value not in choices:
                raise InputError(f'{flag} is "{value}". Give one of {", ".join(choices)}.')


DEFAULT_OPTIONS = LogOptions()
