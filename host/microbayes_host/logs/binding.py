"""Binds a model's names to one table's columns, and converts their units."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs import coordinates, physics
from microbayes_host.logs.lookup import TIME_NAME, given_for, given_unit, mapped_column
from microbayes_host.logs.mends import Mendable
from microbayes_host.logs.names import is_spelling_of, key_of
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import Column, Kind, Table, list_columns
from microbayes_host.logs.units import hemisphere_of, is_degrees_and_minutes, parse_unit

_TRUTH = "true"
_COUNTERS = ("", "index", "n", "i", "no", "sample", "count", "row", "unnamed0", "column1")
# Two views of one barometer. With both, a model would count each reading twice.
_SAME_SENSOR = {"altitude": "pressure", "pressure": "altitude"}


@dataclass(frozen=True)
class Wanted:
    """A column that a model can use. With no unit, the numbers are taken as they are."""

    name: str
    unit: str | None = None
    required: bool = False
    is_total: bool = False  # a running total, of which the increments are wanted


@dataclass
class Binding:
    table: Table
    options: LogOptions
    clock_columns: list[Column]
    columns: dict[str, Column] = field(default_factory=dict)
    unclear: dict[str, str] = field(default_factory=dict)  # names with several candidates
    notes: list[str] = field(default_factory=list)

    def free(self) -> list[Column]:
        taken = {*self.clock_columns, *self.columns.values()}
        return [column for column in self.table.columns if column not in taken]

    def bind_mapped(self, want: Wanted) -> None:
        if column := mapped_column(self.table, want.name, self.options):
            if column in self.clock_columns and given_for(TIME_NAME, self.options.mapping):
                raise InputError(
                    f'--map gives "{column.title}" to both t and {want.name}. Give each its own.'
                )
            others = [
                n for n, c in self.columns.items() if c is column and _TRUTH not in n + want.name
            ]
            for axes in (("lat", "lon"), physics.ACCEL, physics.GYRO):
                if want.name in axes and (twice := [n for n in others if n in axes]):
                    raise InputError(
                        f'--map gives "{column.title}" to both {twice[0]} and {want.name}. '
                        "Give each its own."
                    )
            self.notes += [
                f'--map gives "{column.title}" to both {n} and {want.name}.' for n in others
            ]
            self.columns[want.name] = column

    def bind_by_name(self, want: Wanted) -> None:
        key, free = key_of(want.name), self.free()
        exact = [column for column in free if column.title == want.name]
        whole = exact or [column for column in free if column.name.key == key]
        self._bind(want, whole or [column for column in free if column.name.stem == key])

    def bind_by_spelling(self, want: Wanted) -> None:
        spelled = [c for c in self.free() if c.has_numbers and is_spelling_of(want.name, c.name)]
        self._bind(want, [column for column in spelled if _may_convert(column, want)])

    def bind_only_column(self, want: Wanted) -> None:
        data = [c for c in self.free() if c.has_numbers and not c.name.key.startswith(_TRUTH)]
        if len(data) > 1:
            data = [column for column in data if not _is_counter(column)]
        if len(data) == 1:
            self._bind(want, data)

    def _bind(self, want: Wanted, candidates: list[Column]) -> None:
        if want.name in self.unclear:
            return
        if len(candidates) > 1:
            self.unclear[want.name] = (
                f'"{want.name}" could be {list_columns(candidates)}. '
                f'Pass one, as in --map "{want.name}={candidates[0].title}".'
            )
        elif candidates:
            column = self.columns[want.name] = candidates[0]
            name = column.name
            if key_of(want.name) != (name.stem if name.unit_is_marked else name.key):
                assumed = f", taken as {want.unit}" if want.unit and not self._unit(want) else ""
                self.notes.append(
                    f'"{want.name}" is read from "{column.title}"{assumed}. '
                    f"Pass --map {want.name}=COLUMN to change that."
                )

    def values(self, wanted: Sequence[Wanted]) -> dict[str, np.ndarray]:
        bound = [want for want in wanted if want.name in self.columns]
        return {want.name: self._converted(want) for want in bound}

    def question(
        self, t: np.ndarray, values: dict[str, np.ndarray], wanted: Sequence[Wanted]
    ) -> None:
        """Refuses what physics rules out. Where the user has given the unit, it only says so."""
        wants = {want.name: want for want in wanted}
        with np.errstate(all="ignore"):
            found = [*physics.shared_columns(self.table, self.columns)]
            found += physics.oddities(t, values, {name: want.unit for name, want in wants.items()})
        for oddity in found:
            listed, want = ",".join(oddity.names), wants[oddity.names[0]]
            column, stated = self.columns[want.name], self._unit(want)
            if oddity.likely and stated and stated != want.unit:
                oddity = oddity._replace(likely=physics.rescaled(oddity.likely, stated))
            said = f"{listed} {f'is taken in {stated}' if stated else 'states no unit'}, and "
            text = (
                f"In {self.table.source}, {said if oddity.likely else f'{listed}: '}{oddity.text}."
            )
            text += f" Pass --unit {listed}=UNIT, such as {oddity.likely}" * bool(oddity.likely)
            is_given = given_unit(self.table, column, want.name, self.options) and not oddity.only
            if is_given or self.options.as_is:
                self.notes.append(text + "." * bool(oddity.likely))
            else:
                ending = (
                    f", or {want.unit} if that is right."
                    if oddity.likely
                    else " --as-is overrides this."
                )
                raise Mendable(text + ending, oddity.mend)
        if {name for name in values if wants[name].unit == "deg"} >= {"lat", "lon"}:
            coordinates.check_degrees(values["lat"], values["lon"], self.table.source)

    def _unit(self, want: Wanted) -> str | None:
        column = self.columns[want.name]
        given = given_unit(self.table, column, want.name, self.options)
        is_stated = column.name.unit_is_marked or _converts(column.name.unit, want.unit)
        return given or (column.name.unit if is_stated and want.unit else None)

    def _converted(self, want: Wanted) -> np.ndarray:
        column, source = self.columns[want.name], self.table.source
        if column.kind is not Kind.NUMBER:
            raise InputError(
                f'In {source}, "{column.title}" holds {column.kind.value}, not numbers. '
                f"Pass --map {want.name}=COLUMN."
            )
        if column.doubts:
            raise InputError(f"In {source}, {column.doubts[0]}")
        self.notes += column.notes
        spelling = self._unit(want)
        if not spelling or spelling == want.unit:
            return column.values
        if want.unit == "deg" and (sign := hemisphere_of(spelling)):
            return column.values * sign
        if want.unit == "deg" and is_degrees_and_minutes(spelling):
            self.notes.append(f'"{column.title}" is converted from degrees and minutes to deg.')
            degrees = coordinates.from_degrees_and_minutes(column.values)
            return coordinates.with_hemisphere(degrees, self.table, column)
        old = parse_unit(spelling)
        # Where a model takes any unit, one given by an option asks for SI.
        new = parse_unit(want.unit) if want.unit else old and old._replace(size=1, zero=old.zero)
        if not old or not new or old.quantity != new.quantity:
            raise InputError(
                f'In {source}, "{column.title}" is in {spelling}, which cannot be converted to '
                f"{want.unit}. Pass --unit {want.name}=UNIT, or --map {want.name}=COLUMN."
            )
        if old == new:
            return column.values
        self.notes.append(
            f'"{column.title}" is converted from {spelling} to {want.unit or "SI units"}.'
        )
        with np.errstate(over="ignore"):
            return column.values * (old.size / new.size) + (old.zero - new.zero) / new.size


def bind(bindings: list[Binding], wanted: Sequence[Wanted], options: LogOptions) -> None:
    """From sure to less sure. A name that one log settles is not guessed at in another."""
    mapped = {want.name for want in wanted if given_for(want.name, options.mapping)}
    for binding in bindings:
        for want in wanted:
            binding.bind_mapped(want)
    rest = [want for want in wanted if want.name not in mapped]
    readings = [want for want in wanted if not want.name.startswith(f"{_TRUTH}_")]
    stages = [Binding.bind_by_name, Binding.bind_by_spelling]
    for stage in stages + [Binding.bind_only_column] * (len(readings) == 1):
        for want in rest:
            found = {name for binding in bindings for name in binding.columns}
            is_spare = want.unit and not want.required and _SAME_SENSOR.get(want.name) in found
            is_guess_at_truth = stage is Binding.bind_only_column and want not in readings
            if want.name not in found and not is_spare and not is_guess_at_truth:
                for binding in bindings:
                    stage(binding, want)


def _converts(old: str | None, new: str | None) -> bool:
    first, second = parse_unit(old or ""), parse_unit(new or "")
    return bool(first and second and first.quantity == second.quantity)


def _may_convert(column: Column, want: Wanted) -> bool:
    """Rules out "Rotation X (deg)" as a gyroscope."""
    unit = column.name.unit or ""
    is_known = column.name.unit_is_marked and parse_unit(unit) and not hemisphere_of(unit)
    return not (is_known and want.unit) or _converts(column.name.unit, want.unit)


def _is_counter(column: Column) -> bool:
    return column.name.key in _COUNTERS and bool((np.diff(column.values) == 1).all())
