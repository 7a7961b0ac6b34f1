"""Picks one sensor's rows from a log that holds several."""

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.logs.lookup import find_columns
from microbayes_host.logs.names import printable
from microbayes_host.logs.numerals import parse_number
from microbayes_host.logs.options import LogOptions
from microbayes_host.logs.table import Kind, Table, list_columns

_ROWS_LOOKED_AT = 1000
_MOST_KINDS = 16


def select_rows(tables: list[Table], options: LogOptions) -> None:
    """Applies --only to the logs that have its column."""
    for reference, value in options.only.items():
        if not any(find_columns(table, reference) for table in tables):
            raise InputError(
                f'--only names "{reference}", which is no column. '
                f"Give one of {list_columns(tables[0].columns)}."
            )
        for table in tables:
            _keep(table, reference, value)
    for table in tables:
        _note_turns(table)


def _keep(table: Table, reference: str, value: str) -> None:
    for column in find_columns(table, reference)[:1]:
        if column.kind is Kind.TEXT:
            kept = np.array([text.casefold() == value.casefold() for text in column.values])
        else:
            kept = column.values == parse_number(value)
        if not kept.any():
            raise InputError(
                f'No row of {table.source} has "{value}" in "{column.title}". '
                f'Give --only a value that is there, such as "{printable(str(column.values[0]))}".'
            )
        table.findings.skip("--only", table.lines[~kept])
        table.lines, table.columns = table.lines[kept], [c.take(kept) for c in table.columns]


def _note_turns(table: Table) -> None:
    """A few words that take turns down a column mark rows from different sensors."""
    for column in table.columns:
        words = column.values[:_ROWS_LOOKED_AT]
        kinds = sorted(set(words)) if column.kind is Kind.TEXT else []
        is_few = 1 < len(kinds) <= min(_MOST_KINDS, len(words) // 2) and "" not in kinds
        if is_few and (words[1:] != words[:-1]).mean() > 0.4:
            first, second = map(printable, kinds[:2])
            table.findings.notes.append(
                f'Rows take turns in "{column.title}" ({first}, {second}). '
                f'If they are different sensors, pass --only "{column.title}={first}".'
            )
