"""Which filter to run, with its options."""

import math
from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

from microbayes.model import Model
from microbayes_host.errors import InputError

if TYPE_CHECKING:
    from microbayes_host.twin.shapes import Vector
    from microbayes_host.twin.steady import SteadyState

# Keyword arguments, whose types differ from one filter's class to the next.
Arguments = dict[str, Any]

CLASS_NAMES = {
    "kalman": "KalmanFilter",
    "particle": "ParticleFilter",
    "unscented": "UnscentedFilter",
    "information": "InformationFilter",
    "fixed_gain": "FixedGainFilter",
    "grid": "GridFilter",
    "auto": "AutoFilter",
}
# In place of a kind: the one that the model names.
OWN = "model"
RESAMPLERS = ("systematic", "stratified", "residual", "multinomial")
PROPOSALS = ("model", "bootstrap", "optimal")
MOST_PARTICLES = 32767

# The options that only one filter takes.
OWNERS = {
    "resampler": "particle",
    "roughening": "particle",
    "proposal": "particle",
    "prior": "information",
    "period": "fixed_gain",
    "grid": "grid",
}


def _choose(what: str, name: str, choices: Collection[str]) -> None:
    if name not in choices:
        raise InputError(f'There is no {what} "{name}". Use one of: {", ".join(choices)}.')


@dataclass(frozen=True, kw_only=True)
class FilterSpec:
    kind: str = "kalman"
    particles: int = 100
    seed: int = 1
    threshold: float = 0.5
    resampler: str = "systematic"
    roughening: float = 0.0
    proposal: str = "model"
    prior: bool = True
    period: float | None = None  # the dt that a fixed gain is worked out for
    grid: tuple[tuple[float, float, int], ...] = ()  # for each state: low, high and cells

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", self.kind.replace("-", "_"))
        object.__setattr__(self, "grid", tuple(map(tuple, self.grid)))
        if self.kind != OWN:
            _choose("filter", self.kind, CLASS_NAMES)
        _choose("resampler", self.resampler, RESAMPLERS)
        _choose("proposal", self.proposal, PROPOSALS)
        if self.particles < 1:
            raise InputError(f"--particles must be at least 1, not {self.particles}.")
        if not 0 <= self.threshold <= 1:
            raise InputError("--threshold is a share of the particles, from 0 to 1.")
        if not 0 <= self.roughening < math.inf:
            raise InputError("--roughening must be 0 or more. Try 0.2.")
        if self.period is not None and not 0 < self.period < math.inf:
            raise InputError("--period is the seconds between steps, and must be above 0.")
        if self.kind == "grid" and not self.grid:
            raise InputError("The grid filter needs --grid LOW:HIGH:CELLS, once for each state.")
        for name in self._changed():
            if OWNERS[name] != self.kind:
                option, owner = name.replace("prior", "no-prior"), OWNERS[name].replace("_", "-")
                raise InputError(f"--{option} goes with --filter {owner}. Change one of the two.")

    def _changed(self) -> Arguments:
        values = {f.name: (getattr(self, f.name), f.default) for f in fields(self)}
        return {name: new for name, (new, old) in values.items() if name in OWNERS and new != old}

    @property
    def class_name(self) -> str:
        """The filter's name on the board, in a compiled module and in the twin."""
        return CLASS_NAMES[self.kind]

    @property
    def has_cloud(self) -> bool:
        return self.kind in ("particle", "grid")

    @property
    def cloud_size(self) -> int:
        return math.prod(axis[2] for axis in self.grid) if self.grid else self.particles

    @property
    def arguments(self) -> Arguments:
        """What the class takes besides the model, as far as that needs no model."""
        if self.kind == "particle":
            sizes = {"n": self.particles, "seed": self.seed, "threshold": self.threshold}
            return sizes | self._changed()
        return {} if self.kind == "fixed_gain" else self._changed()

    def arguments_for(self, model: Model) -> Arguments:
        """All that the class takes besides the model."""
        return self.steady_state(model).arguments if self.kind == "fixed_gain" else self.arguments

    def steady_state(self, model: Model) -> "SteadyState":
        from microbayes_host.twin.steady import steady_state  # it needs SciPy, which loads slowly

        steady = steady_state(model, self.period or model.dt or 1.0)
        # A dt of 1 is what a model has when it states none.
        if model.timed and not self.period and model.dt in (None, 1.0):
            raise InputError("A fixed gain holds for one step length. Pass --period SECONDS.")
        return steady

    def for_log(self, dt: "Vector") -> "FilterSpec":
        """With the log's usual dt as a fixed gain's period, unless one was given."""
        if self.kind != "fixed_gain" or self.period or not (dt > 0).any():
            return self
        from numpy import median  # here, so that the command line starts without NumPy

        return replace(self, period=float(median(dt[dt > 0])))

    def __str__(self) -> str:
        if self.kind == "particle":
            options = "".join(f", {name} {value}" for name, value in self._changed().items())
            return f"particle filter, {self.particles} particles, seed {self.seed}{options}"
        return {
            "kalman": "Kalman filter",
            "auto": "AutoFilter",
            "unscented": "unscented filter",
            "information": "information filter" + ", no prior" * (not self.prior),
            "fixed_gain": "fixed-gain filter" + (f" for dt {self.period:g}" if self.period else ""),
            "grid": f"grid filter, {' x '.join(str(axis[2]) for axis in self.grid)} cells",
        }[self.kind]


def filter_spec(filter: FilterSpec | str, model: Model | None = None) -> FilterSpec:
    spec = FilterSpec(kind=filter) if isinstance(filter, str) else filter
    if spec.kind == OWN:
        spec = replace(spec, kind=model.filter if model else "kalman")
    if model and model.has_error_state and spec.kind != "kalman":
        raise InputError(
            "A model with rotations, memory, input noise, constraints, delays or `every` runs on "
            "the Kalman filter alone. Leave out --filter and its options."
        )
    if model and spec.kind == "auto" and not _is_one_number(model):
        raise InputError(
            "AutoFilter smooths one reading into a value and its rate. Use the model auto, with "
            "--map value=COLUMN."
        )
    return spec


def _is_one_number(model: Model) -> bool:
    is_read = getattr(model, "H", None) in ([[1]], [[1, 0]])
    return is_read and not (model.inputs or model.known or model.outputs)
