"""Finds a model by its name or its file, and applies the user's settings."""

import ast
import pkgutil
import re
import sys
import traceback
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path

import microbayes_models
from microbayes.lacking import TooManyTurns
from microbayes.model import Model
from microbayes_host.errors import InputError, MicrobayesError
from microbayes_host.files.output import PathLike
from microbayes_host.models.imports import LIBRARIES, ModelFolder, read_source

_READY_MADE = Path(microbayes_models.__file__).parent
# It makes a model for a floor plan, and is none itself.
_INDOOR = "indoor"


@dataclass(frozen=True)
class ModelFile:
    """A model, and what a board needs to make the same one."""

    name: str
    path: Path
    source: str
    model: Model
    settings: Mapping[str, float] = field(default_factory=dict)
    # The user's own modules that the file imports, by their path beside it.
    helpers: Mapping[str, str] = field(default_factory=dict)
    # Whether its functions run with a limit on each `while`: see editing.with_bounded_loops.
    bounds_loops: bool = True

    @property
    def summary(self) -> str:
        """The first line of the file's docstring."""
        return (ast.get_docstring(ast.parse(self.source)) or "").partition("\n")[0]

    def is_ready_made(self, name: str) -> bool:
        return self.path == _READY_MADE / f"{name}.py"

    def remark_on(self, parameter: str) -> str:
        """The comment beside a parameter's default."""
        found = re.search(rf"""["']{re.escape(parameter)}["']:[^#\n]*#(.*)""", self.source)
        return found[1].strip() if found else ""

    def using(self, settings: Mapping[str, float]) -> "ModelFile":
        with model_errors(f"Cannot apply the settings to {self.name}"):
            model = self.model.using(**settings)
            _check_start_on_the_floor(model, {**self.settings, **settings})
        return replace(self, model=model, settings={**self.settings, **settings})


def _check_start_on_the_floor(model: Model, settings: Mapping[str, float]) -> None:
    if floor := getattr(model, "floor", None):
        for name, low, size in zip("xy", floor.origin, floor.size, strict=True):
            if not low <= settings.get(name, low) <= low + size:
                raise ValueError(
                    f"{name} is off the plan. Give metres, from {low:g} to {low + size:g}."
                )
        if abs(settings.get("heading", 0)) > 7:
            raise ValueError("heading is in radians: 1.57 for a quarter turn.")


ModelLike = ModelFile | Model | PathLike


def ready_made_names() -> list[str]:
    return sorted({module.name for module in pkgutil.iter_modules([str(_READY_MADE)])} - {_INDOOR})


def list_models() -> list[ModelFile]:
    """The ready-made models."""
    return [load_model(name) for name in ready_made_names()]


def load_model(model: ModelLike, settings: Mapping[str, float] | None = None) -> ModelFile:
    """Load a ready-made model by name, or a .py file that defines `model`.

    A Model itself serves too, except where a board must run its source.
    """
    if isinstance(model, Model):
        model = ModelFile("model", Path("model.py"), "", model)
    loaded = model if isinstance(model, ModelFile) else _run_file(_find(model))
    return loaded.using(settings) if settings else loaded


def _find(model: PathLike) -> Path:
    if str(model).lower() in ready_made_names():
        return _READY_MADE / f"{str(model).lower()}.py"
    if Path(model).suffix.lower() == ".py" and Path(model).is_file():
        return Path(model)
    if str(model).lower() == _INDOOR:
        raise InputError(
            "indoor needs your floor plan and sensors. Run `microbayes floorplan MAP --out "
            "home_floor.py`, which shows the model file to write, and give that file's path."
        )
    raise InputError(
        f'There is no model "{model}". Give the path of a .py file that defines `model`, '
        f"or one of: {', '.join(ready_made_names())}."
    )


def _run_file(path: Path) -> ModelFile:
    module = types.ModuleType("model_file")
    module.__file__, bounds_loops = str(path), True
    with model_errors(f"Cannot load {path.name}"):
        source = read_source(path)
        try:
            helpers = ModelFolder(path.parent).run(path, source, module)
        except TooManyTurns:  # as in a function that fills a large table when the file loads
            bounds_loops = False
            helpers = ModelFolder(path.parent, bounds_loops).run(path, source, module)
    model = getattr(module, "model", None)
    if not isinstance(model, Model):
        raise InputError(
            f"{path} defines no model. End it with `model = Model(...)` or "
            "`model = LinearModel(...)`."
        )
    return ModelFile(path.stem, path, source, model, helpers=helpers, bounds_loops=bounds_loops)


def place_in_model(error: BaseException, outer: Iterable[traceback.FrameSummary] = ()) -> str:
    """The user's line that an error came from, to append to a message.

    `outer` are lines around those that Python ran, from the innermost.
    """
    ran = traceback.extract_tb(error.__traceback__)
    frames = [(Path(frame.filename), frame) for frame in (*reversed(ran), *outer)]
    ready_made = [pair for pair in frames if pair[0].parent == _READY_MADE]
    users = [
        pair for pair in frames if not any(map(pair[0].is_relative_to, (*LIBRARIES, _READY_MADE)))
    ]
    for path, frame in users + ready_made:
        return f"\n  {path.name}, line {frame.lineno}: {frame.line}"
    return ""


@contextmanager
def model_errors(context: str) -> Iterator[None]:
    """Report whatever a user's model raises as bad input, with its line."""
    try:
        with redirect_stdout(sys.stderr):  # what a model prints is no part of a command's result
            yield
    except MicrobayesError:
        raise
    except SyntaxError as error:
        place = f"{Path(error.filename or '').name}, line {error.lineno}"
        raise InputError(f"{context}: {error.msg} ({place}). Correct that line.") from error
    except (Exception, SystemExit) as error:
        last, place = traceback.extract_tb(error.__traceback__)[-1], place_in_model(error)
        is_meant = Path(last.filename).parent == _READY_MADE and str(last.line).startswith("raise")
        if is_meant and place.endswith(str(last.line)):
            raise InputError(f"{context}: {error}.") from error  # it speaks of a setting
        kind = "" if type(error) is ValueError else f"{type(error).__name__}: "
        advice = "\nCorrect the model there." if place else ""
        raise InputError(f"{context}: {kind}{error}{place}{advice}") from error
