"""A fault in how a log is read, with the options that would most likely mend it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from microbayes_host.errors import InputError, quoted
from microbayes_host.logs.options import LogOptions

_ANY_RATE = 50.0


@dataclass(frozen=True)
class Mend:
    mapping: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    only: Mapping[str, str] = field(default_factory=dict)
    needs_rate: bool = False
    unknown: tuple[str, ...] = ()  # names that the user must find a column for

    def applied_to(self, options: LogOptions) -> LogOptions:
        return replace(
            options,
            mapping={**options.mapping, **self.mapping},
            units={**options.units, **self.units},
            only={**options.only, **self.only},
            rate=_ANY_RATE if self.needs_rate else options.rate,
        )

    def words(self) -> list[str]:
        """As options. HZ and COLUMN are for the user to fill in."""
        words = ["--rate HZ"] * self.needs_rate
        for mapping in (self.mapping, dict.fromkeys(self.unknown, "COLUMN")):
            is_listed = mapping and not any("," in column for column in mapping.values())
            pairs = {",".join(mapping): ",".join(mapping.values())} if is_listed else mapping
            words += [f"--map {quoted(f'{name}={column}')}" for name, column in pairs.items()]
        for option, pairs in (("--unit", self.units), ("--only", self.only)):
            words += [f"{option} {quoted(f'{name}={value}')}" for name, value in pairs.items()]
        return words


class Mendable(InputError):
    def __init__(self, message: str, mend: Mend) -> None:
        super().__init__(message)
        self.mend = mend
