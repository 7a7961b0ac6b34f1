"""What `tune` finds, and its stored form."""

import json
import keyword
import shlex
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike, whole_file
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.tuning import matrices
from microbayes_host.tuning.diagnosis import Diagnosis

_FORMAT, _VERSION = "microbayes-tuning", 1


@dataclass(frozen=True)
class Estimate:
    """A parameter with its 95% interval. An end that the log leaves open is None."""

    value: float
    low: float | None
    high: float | None

    @property
    def determined(self) -> bool:
        return self.low is not None and self.high is not None

    def interval_in_words(self) -> str:
        if self.determined:
            # Enough digits to tell the two ends apart.
            width = abs((self.high - self.low) / (self.value or 1))  # type: ignore[operator]
            digits = 3 if width > 0.05 else 4 if width > 0.005 else 5
            return f"{_rounded(self.low, digits)} to {_rounded(self.high, digits)}"
        if self.high is not None:
            return f"not determined: the log shows only that it is under {_rounded(self.high)}"
        if self.low is not None:
            return f"not determined: the log shows only that it is over {_rounded(self.low)}"
        return "not determined: the log fits as well with any value"


@dataclass(frozen=True)
class Tuning:
    original: ModelFile
    estimates: Mapping[str, Estimate]
    settings: Mapping[str, float]  # the fitted values, with any that were given or are advised
    steps: int
    outliers: int
    log_likelihood: float  # of the readings that are no outliers
    diagnosis: Diagnosis
    notes: tuple[str, ...]

    @property
    def parameters(self) -> dict[str, float]:
        return {name: estimate.value for name, estimate in self.estimates.items()}

    @property
    def model(self) -> ModelFile:
        """The tuned model, for `check`, `run` and `build`."""
        return matrices.apply_settings(self.original, self.settings)

    @property
    def options(self) -> str:
        pairs = (f"{name}={_number(value)}" for name, value in self.settings.items())
        return " ".join(f"--set {shlex.quote(pair)}" for pair in pairs)

    @property
    def python(self) -> str:
        """One line that tunes a variable `model`, on a board or here."""
        entries, others = matrices.split(self.original.model, self.settings)
        statements = matrices.assignments(self.original.model, entries)
        if others:
            statements.append(f"model = model.using({_arguments(others)})")
        return "; ".join(statements)

    def summary(self) -> dict[str, Any]:
        """What --json prints."""
        return {
            "model": self.original.name,
            "parameters": self.parameters,
            "intervals": {name: [e.low, e.high] for name, e in self.estimates.items()},
            "undetermined": [name for name, e in self.estimates.items() if not e.determined],
            "settings": dict(self.settings),
            "options": self.options,
            "python": self.python,
            "steps": self.steps,
            "outliers": self.outliers,
            "log_likelihood": self.log_likelihood,
            "fits": self.diagnosis.fits,
            "notes": list(self.notes),
        }

    def save(self, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
        summary = self.summary()
        content = {"format": _FORMAT, "version": _VERSION}
        content |= {key: summary[key] for key in ("model", "settings", "intervals")}
        with whole_file(path, [self.original.path, *inputs]) as draft:
            draft.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _rounded(value: Any, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _arguments(values: Mapping[str, float]) -> str:
    if all(n.isascii() and n.isidentifier() and not keyword.iskeyword(n) for n in values):
        return ", ".join(f"{name}={_number(value)}" for name, value in values.items())
    return f"**{dict(values)!a}"


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _read(path: PathLike) -> dict[str, Any]:
    advice = f"Make one with: microbayes tune MODEL LOG --save {Path(path).stem}.json"
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is no saved tuning: it is not JSON ({error}). {advice}"
        ) from error
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise InputError(f"{path} is no saved tuning. {advice}")
    if content.get("version") != _VERSION:
        raise InputError(
            f"{path} is a tuning of version {content.get('version')}, and this microbayes reads "
            f"version {_VERSION}. Upgrade microbayes, or tune again."
        )
    settings = content.get("settings")
    if not isinstance(settings, dict) or not all(map(_is_number, settings.values())):
        raise InputError(f'In {path}, "settings" must give a number for each name. {advice}')
    return content


def load_tuned(
    model: ModelLike, path: PathLike, settings: Mapping[str, float] | None = None
) -> ModelFile:
    """A model with a saved tuning applied. `settings` win over the saved ones."""
    file, content = load_model(model), _read(path)
    if content.get("model") != file.name:
        raise InputError(
            f'{path} was tuned for the model "{content.get("model")}", not "{file.name}". '
            'Tune this model, or correct "model" in that file if it was only renamed.'
        )
    return matrices.apply_settings(file, content["settings"] | dict(settings or {}))
