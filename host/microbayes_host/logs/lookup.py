"""Finds the columns that --map and --unit refer to."""

from collections.abc import Callable, Mapping
from pathlib import Path

from microbayes_host.errors import InputError
from microbayes_host.logs.names import key_of
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import Column, Table, list_columns
from microbayes_host.logs.units import PACKED_CLOCKS, is_degrees_and_minutes, parse_unit

TIME_NAME = "t"
_UNBOUND = "none"


def given_for(name: str, pairs: Mapping[str, str]) -> str | None:
    if name in pairs:
        return pairs[name]
    return next((value for key, value in pairs.items() if key.casefold() == name.casefold()), None)


def find_columns(table: Table, reference: str) -> list[Column]:
    """By name, ever more loosely, then by number. "LOG:COLUMN" picks one of several logs."""
    for prefix in (f"{table.source}:", f"{Path(table.source).name}:"):
        reference = reference.removeprefix(prefix)
    key = key_of(reference)
    tests: tuple[Callable[[Column], bool], ...] = (
        lambda column: column.title == reference,
        lambda column: column.title.casefold() == reference.casefold(),
        lambda column: bool(key) and key in (column.name.key, key_of(column.title)),
        lambda column: bool(key) and key == column.name.stem,
        lambda column: column.name.stem == f"column{reference}",
    )
    for test in tests:
        if found := list(filter(test, table.columns)):
            return found
    return [column for number, column in enumerate(table.columns, 1) if str(number) == reference]


def mapped_column(table: Table, name: str, options: LogOptions) -> Column | None:
    reference = given_for(name, options.mapping)
    found = find_columns(table, reference) if reference else []
    if len(found) > 1:
        raise InputError(
            f'In {table.source}, "{reference}" could be {list_columns(found)}. '
            f'Pass one in full, as in --map "{name}={found[0].title}".'
        )
    return found[0] if found else None


def no_such_column(tables: list[Table], name: str, reference: str | None = None) -> InputError:
    what = f'"{reference}" (from --map {name}={reference})' if reference else f'for "{name}"'
    if len(tables) == 1:
        where = f"{tables[0].source} has no column {what}. Its columns are "
        where += list_columns(tables[0].columns)
    else:
        listed = (f"{table.source} has {list_columns(table.columns)}" for table in tables)
        where = f"No log has a column {what}. {'; '.join(listed)}"
    return InputError(f"{where}. Pass --map {name}=COLUMN.")


def given_units(options: LogOptions) -> dict[str, str]:
    """--unit with each of "gx,gy,gz" on its own."""
    for names, unit in options.units.items():
        if not (parse_unit(unit) or is_degrees_and_minutes(unit) or unit in PACKED_CLOCKS):
            raise InputError(
                f'--unit {names}={unit}: "{unit}" is not a known unit. '
                "Give one such as ms, deg/s, g, hPa or mm, or a scaled one such as g/16384."
            )
    return {
        name.strip(): unit for names, unit in options.units.items() for name in names.split(",")
    }


def given_unit(table: Table, column: Column, name: str, options: LogOptions) -> str | None:
    """The unit that --unit gives for a model's name, or else for the column bound to it."""
    units = given_units(options)
    # A name that --map has bound elsewhere no longer means the column that bears it.
    by_column = (
        unit
        for reference, unit in units.items()
        if not given_for(reference, options.mapping) and column in find_columns(table, reference)
    )
    return given_for(name, units) or next(by_column, None)


def check_references(tables: list[Table], options: LogOptions, names: list[str] | None) -> None:
    """Refuses an option that refers to nothing. `names` are the model's, where there is one."""
    known = {name.casefold() for name in names or ()}
    for name, reference in options.mapping.items():
        if names and name.casefold() not in known:
            raise InputError(
                f'--map {name}={reference}: the model has no "{name}". '
                f"Its names are {', '.join(names)}. Pass --map NAME=COLUMN with one of them."
            )
        is_unbound = reference.casefold() == _UNBOUND and name.casefold() != TIME_NAME
        if not is_unbound and not any(find_columns(table, reference) for table in tables):
            raise no_such_column(tables, name, reference)
    for name in given_units(options):
        is_column = any(find_columns(table, name) for table in tables)
        if names and name.casefold() not in known and not is_column:
            raise InputError(
                f'--unit names "{name}", which is no column. '
                f"Give a column, or one of {', '.join(names)}."
            )
