"""Logs bound to a model's names."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from microbayes_host.errors import InputError
from microbayes_host.files import PathLike
from microbayes_host.logs.binding import Wanted
from microbayes_host.logs.options import DEFAULT_OPTIONS, LogOptions


@dataclass(frozen=True)
class Recording:
    t: np.ndarray
    dt: np.ndarray
    starts: np.ndarray
    columns: dict[str, np.ndarray]
    lines: np.ndarray
    notes: list[str]

    def __len__(self) -> int:
        return len(self.t)


def load_recording(
    paths: Sequence[PathLike],
    wanted: Sequence[Wanted],
    options: LogOptions = DEFAULT_OPTIONS,
    *,
    needs_time: bool = True,
    any_of: Sequence[str] = (),
) -> Recording:
    try:
        with open(paths[0], newline="") as file:
            header, *rows = csv.reader(file)
    except OSError as error:
        raise InputError(f"Cannot read {paths[0]}: {error.strerror}.") from error
    cells = np.array([[float(cell or "nan") for cell in row] for row in rows])
    found = {name.lower(): cells[:, index].copy() for index, name in enumerate(header)}
    columns = {}
    for want in wanted:
        source = options.mapping.get(want.name, want.name).lower()
        if source in found:
            columns[want.name] = found[source]
        elif want.required:
            raise InputError(f'{paths[0]} has no column for "{want.name}". Pass --map.')
    index = np.arange(len(rows))
    t = found.get(options.mapping.get("t", "t"), index / (options.rate or 1))
    return Recording(t, np.diff(t, prepend=t[0]), index == 0, columns, index + 2, [])
