"""The Kalman filter's innovations for a whole log, by the fastest way that the model allows."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from microbayes.errorstate import ErrorStateModel
from microbayes_host import twin
from microbayes_host.compiler.blueprint import blueprint
from microbayes_host.compiler.ir.program import count_float_operations
from microbayes_host.compiler.kernels.base import UNSET
from microbayes_host.compiler.unrolled.source import python_source
from microbayes_host.errors import CompileError
from microbayes_host.logs.rows import Rows
from microbayes_host.models.loading import ModelFile
from microbayes_host.tuning.machine_code import MachineCode
from microbayes_host.twin.spec import FilterSpec

# The outcome of every reading in a refused step.
REFUSED = -1
# Columns of a table. Then come u and z.
FIRST, GATE, DT = 0, 1, 2
# With more states than this, written-out code takes longer to compile than it saves.
_MOST_WRITTEN_OUT = 10


class Innovations(NamedTuple):
    """For each row and reading."""

    values: np.ndarray
    variances: np.ndarray  # 0 where a reading was not weighed
    outcomes: np.ndarray

    @property
    def weighed(self) -> np.ndarray:
        return (self.variances > 0) & (self.outcomes != REFUSED)


def table_of(rows: Rows, gate: float) -> np.ndarray:
    """What a Runner takes. Each row has a gate of its own, 0 for none."""
    return np.column_stack([rows.starts, np.full(len(rows), float(gate)), rows.dt, rows.u, rows.z])


class Runner:
    """Compiles a model once, and runs it with any parameters and patience.

    `way` is "machine code", "Python", or "twin" for a model that cannot be compiled. `row_cost` is
    the rough time of a row in seconds. It is not measured, so what depends on it is repeatable.
    """

    def __init__(self, file: ModelFile) -> None:
        self.model = model = file.model.using(gate=1)
        states = len(model.states)
        self._names = [*model.parameters, "gate", "patience", *model.states]
        self._names += [f"{name}_sd" for name in model.states]
        self._gate_at = len(model.parameters)
        self._run: Callable[[np.ndarray, np.ndarray, np.ndarray], None] = self._in_the_twin
        self.way, self.row_cost = "twin", 5e-5 * states
        looped = states > _MOST_WRITTEN_OUT
        try:
            plan = blueprint(replace(file, model=model), FilterSpec(), 64, looped)
        except CompileError:
            given = [*model.parameters.values(), 1, model.patience]
            self._settings = np.array(given + [UNSET] * 2 * states, dtype=float)
            return
        self._settings = np.array(
            next(array.initial for array in plan.program.arrays if array.name == "settings")
        )
        operations = count_float_operations(plan.program) + looped * 4 * states**3
        if isinstance(model, ErrorStateModel):
            operations = (
                count_float_operations(plan.program) + 2 * len(model.uncertain) ** 3
            ) // model.every
            operations += 1000  # for the state's own step, and its copies
        with suppress(ImportError, OSError):
            self._run = MachineCode(plan.program, self._gate_at)
            self.way, self.row_cost = "machine code", 4e-10 * (operations + 100)
            return
        module: dict[str, Any] = {}
        exec(compile(python_source(plan), "<compiled filter>", "exec"), module)
        self._filter, self._run = module[plan.class_name](), self._in_python
        self.way, self.row_cost = "Python", 3e-8 * (operations + 50)

    def run(self, table: np.ndarray, values: Mapping[str, float]) -> Innovations:
        settings = self._settings.copy()
        for name, value in values.items():
            settings[self._names.index(name)] = value
        results = np.empty((len(table), 3, len(self.model.readings)))
        self._run(np.ascontiguousarray(table, dtype=float), settings, results)
        return Innovations(*results.transpose(1, 0, 2))

    def _rows(
        self, table: np.ndarray
    ) -> Iterator[tuple[float, float, float, list[float], list[float]]]:
        """First, gate, dt, u and z, as plain floats and lists."""
        z_at = DT + 1 + len(self.model.inputs)
        for start in range(0, len(table), 10_000):
            part = table[start : start + 10_000]
            columns = *part[:, : DT + 1].T, part[:, DT + 1 : z_at], part[:, z_at:]
            yield from zip(*(column.tolist() for column in columns), strict=True)

    def _in_python(self, table: np.ndarray, settings: np.ndarray, results: np.ndarray) -> None:
        f, found = self._filter, list[float]()
        f._settings[:] = settings.tolist()
        refused = np.repeat([0, 0, REFUSED], results.shape[2]).tolist()
        for first, gate, dt, u, z in self._rows(table):
            f._settings[self._gate_at] = gate
            if first:
                f.reset()
            if f.update(z) if first else f.step(z, u, dt):
                found += f._innovations + f._innovation_variances + f._outcomes
            else:
                found += refused
        results.reshape(-1)[:] = found

    def _in_the_twin(self, table: np.ndarray, settings: np.ndarray, results: np.ndarray) -> None:
        results[:] = [[0], [0], [REFUSED]]
        try:
            values = dict(zip(self._names, settings.tolist(), strict=True))
            spreads = {k: values[k] for k in self._names[-len(self.model.x) :] if values[k] >= 0}
            lasting = {name: values[name] for name in self._names[: self._gate_at + 2]}
            model = self.model.using(**lasting, **spreads)
        except ValueError:
            return
        f = twin.KalmanFilter(model)
        with np.errstate(all="ignore"):
            for row, (first, gate, dt, u, z) in enumerate(self._rows(table)):
                model.gate = gate
                if twin.batch.take_row(f, bool(first), z, u, dt):
                    results[row] = f.innovations, f.innovation_variances, f.outcomes
