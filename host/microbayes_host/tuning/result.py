"""What `tune` finds, and its stored form."""

import json
import keyword
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from microbayes_host.files.output import PathLike, whole_file
from microbayes_host.models import matrices, tuned
from microbayes_host.models.loading import ModelFile
from microbayes_host.tuning.diagnosis import Diagnosis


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
        if self.low is not None and self.high is not None:
            # Enough digits to tell the two ends apart.
            width = abs((self.high - self.low) / (self.value or 1))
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

    def summary(self) -> dict[str, object]:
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
        content: dict[str, object] = {"format": tuned.FORMAT, "version": tuned.VERSION}
        content |= {key: summary[key] for key in ("model", "settings", "intervals")}
        with whole_file(path, [self.original.path, *inputs]) as draft:
            draft.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def _rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):g}"


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _arguments(values: Mapping[str, float]) -> str:
    if all(n.isascii() and n.isidentifier() and not keyword.iskeyword(n) for n in values):
        return ", ".join(f"{name}={_number(value)}" for name, value in values.items())
    return f"**{dict(values)!a}"
