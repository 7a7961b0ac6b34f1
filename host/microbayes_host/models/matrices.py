"""Gives a model whose Q and R are plain matrices a setting for each variance in them.

They are R_READING, and Q_STATE, or Q_scale where Q has entries off its diagonal.
A ContinuousModel's Q is the density that it was given.
"""

import math
import types
from collections.abc import Callable, Mapping
from dataclasses import replace

from microbayes.continuous import _Steps
from microbayes.linear import LinearModel
from microbayes.model import Model, Sensor, square
from microbayes_host.errors import InputError
from microbayes_host.models.loading import ModelFile

_Matrix = list[list[float]]


class _Density:
    """A ContinuousModel's Q as it was given. The model's own Q is that of one step."""

    def __init__(self, model: Model) -> None:
        self._model, self._steps = model, model.Q.__self__

    @property
    def Q(self) -> object:
        return self._steps.sources[2]

    @Q.setter
    def Q(self, density: object) -> None:
        self._steps = _Steps([self._steps.sources[0], None, density], self._steps._exact)
        self._model.Q = self._steps.Q

    def source(self, density: _Matrix) -> str:
        """Python for the Q of one step, which a model with the same motion works out."""
        A, H = self._steps.sources[0], [[1] + [0] * (len(density) - 1)]
        motion = "model._steps.sources[0], parameters=model.parameters" if callable(A) else A
        method = "" if self._steps._exact else ", method='euler'"
        return f"ContinuousModel(Q={density}, H={H}, R=1, A={motion}{method}).Q"


_Owner = Model | Sensor | _Density


def _holders(model: Model) -> list[tuple[str, _Owner, str, list[str]]]:
    """Each plain matrix: its place in Python, its owner, its letter, and its rows' names."""
    is_continuous = isinstance(getattr(model.Q, "__self__", None), _Steps)
    holder = _Density(model) if is_continuous else model
    found: list[tuple[str, _Owner, str, list[str]]] = [("model.Q", holder, "Q", list(model.states))]
    if isinstance(model, LinearModel):
        found.append(("model.R", model, "R", list(model.readings)))
    else:
        found += [
            (f"model.sensors[{k}].R", sensor, "R", list(sensor.readings))
            for k, sensor in enumerate(model.sensors)
            if not sensor.is_constraint
        ]
    return [entry for entry in found if not callable(getattr(entry[1], entry[2]))]


def _settings(matrix: _Matrix, letter: str, names: list[str]) -> list[tuple[str, float]]:
    """For each row, the setting that scales it and that setting's value now."""
    diagonal = [row[k] for k, row in enumerate(matrix)]
    is_diagonal = all(i == k or not v for i, row in enumerate(matrix) for k, v in enumerate(row))
    if letter == "Q" and not is_diagonal:
        return [("Q_scale", 1.0)] * len(names)
    return [(f"{letter}_{n}", float(value)) for n, value in zip(names, diagonal, strict=True)]


def matrix_settings(model: Model) -> dict[str, float]:
    """A variance of 0 has none: that state is meant to be exact."""
    return {
        name: value
        for _, owner, letter, names in _holders(model)
        for name, value in _settings(square(getattr(owner, letter)), letter, names)
        if value and name not in (*model.parameters, *model.states)
    }


def _rescaler(owner: _Owner, letter: str, names: list[str]) -> Callable[..., _Matrix]:
    """The matrix as a function of the settings, with its correlations kept."""
    matrix = square(getattr(owner, letter))
    settings = _settings(matrix, letter, names)

    def rescaled(*arguments: object) -> _Matrix:
        ratios = [getattr(arguments[-1], name, old) / old if old else 1.0 for name, old in settings]

        def entry(i: int, k: int) -> float:
            if not matrix[i][k]:
                return 0.0
            is_shared = settings[i][0] == settings[k][0]
            return matrix[i][k] * (ratios[i] if is_shared else (ratios[i] * ratios[k]) ** 0.5)

        return [[entry(i, k) for k in range(len(names))] for i in range(len(names))]

    return rescaled


def _copied(model: Model) -> Model:
    model = model.using()
    model._place(model.sensors)  # as copies
    return model


def with_matrix_parameters(file: ModelFile) -> ModelFile:
    """The same model with those settings as parameters. For the host alone."""
    model = _copied(file.model)
    model.parameters |= matrix_settings(model)
    for _, owner, letter, names in _holders(model):
        setattr(owner, letter, _rescaler(owner, letter, names))
    return replace(file, model=model.using())


def _new_matrices(
    model: Model, values: Mapping[str, float]
) -> list[tuple[str, _Owner, str, _Matrix]]:
    settings = types.SimpleNamespace(**values)
    return [
        (place, owner, letter, _tidy(_rescaler(owner, letter, names)(settings)))
        for place, owner, letter, names in _holders(model)
        if values.keys() & dict(_settings(square(getattr(owner, letter)), letter, names))
    ]


def _tidy(matrix: _Matrix) -> _Matrix:
    return [[float(f"{value:.10g}") for value in row] for row in matrix]


def split(model: Model, settings: Mapping[str, float]) -> tuple[dict[str, float], dict[str, float]]:
    """The settings that are entries of Q and R, and the others."""
    names = matrix_settings(model)
    entries = {name: value for name, value in settings.items() if name in names}
    return entries, {name: value for name, value in settings.items() if name not in names}


def assignments(model: Model, entries: Mapping[str, float]) -> list[str]:
    """Python statements that put the entries into a variable `model`."""
    statements = []
    for place, owner, _, matrix in _new_matrices(model, entries):
        if isinstance(owner, _Density):
            statements.append("from microbayes import ContinuousModel")
            statements.append(f"{place} = {owner.source(matrix)}")
        else:
            statements.append(f"{place} = {matrix}")
    return statements


def apply_settings(file: ModelFile, settings: Mapping[str, float]) -> ModelFile:
    """Like `file.using`, and entries of Q and R go into the source too, for a board to run."""
    entries, others = split(file.model, settings)
    for name, value in entries.items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name} is {value}, but it is a variance. Give 0 or more.")
    if entries:
        model = _copied(file.model)
        source = "\n".join([file.source, *assignments(model, entries), ""])
        for _, owner, letter, matrix in _new_matrices(model, entries):
            setattr(owner, letter, matrix)
        file = replace(file, model=model, source=source)
    return file.using(others) if settings else file
