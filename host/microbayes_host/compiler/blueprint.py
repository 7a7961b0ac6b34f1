"""The part of a built module that every back end shares: its header and its Python class."""

import ast
import inspect
import re
from dataclasses import dataclass
from importlib.metadata import version
from importlib.resources import files

from microbayes import state, ud
from microbayes.errorstate import ErrorStateModel
from microbayes.linear import LinearModel
from microbayes.model import Model
from microbayes_host.compiler import board
from microbayes_host.compiler.ir.program import Program
from microbayes_host.compiler.ir.spelling import comment
from microbayes_host.compiler.kernels.base import watch_settings
from microbayes_host.compiler.kernels.error_state import ErrorStateKernel
from microbayes_host.compiler.kernels.fixed_gain import FixedGainKernel
from microbayes_host.compiler.kernels.kalman import kalman_program
from microbayes_host.compiler.kernels.particle import ParticleKernel
from microbayes_host.compiler.kernels.unscented import UnscentedKernel
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import MOST_PARTICLES, FilterSpec

# A particle filter has one such array for each state.
_CLOUD = re.compile(r"particles_\d+")


@dataclass(frozen=True)
class Blueprint:
    """A back end appends `class <class_name>(<base_class>)` to the prelude.

    That class has `step`, `predict` and `update`; `_allocate()`, which sets `self._NAME` for each
    public array; and `_NAME()` for each other public function.
    """

    program: Program
    header: str
    prelude: str
    class_name: str
    base_class: str

    @property
    def clouds(self) -> list[str]:
        return [a.name for a in self.program.arrays if a.public and _CLOUD.fullmatch(a.name)]

    @property
    def allocation(self) -> list[str]:
        """The lines that end `_allocate()`."""
        listed = "".join(f"self._{name}, " for name in self.clouds)
        return [f"self._particles = ({listed})"] if listed else []


def blueprint(model: ModelFile, spec: FilterSpec, float_bits: int, looped: bool) -> Blueprint:
    """`looped` keeps the covariance's code small, at a cost in speed."""
    epsilon = 2.0**-52 if float_bits == 64 else 2.0**-23
    if spec.kind not in _KERNELS:
        raise CompileError(
            f"The {spec.kind} filter has no compiled form. "
            f"Run `microbayes deploy`, and on a board import {spec.class_name} from microbayes."
        )
    program, constants, sources = _KERNELS[spec.kind](model.model, spec, epsilon, looped)
    constants = _constants(model, spec) | constants
    parts = ["\n".join(f"{name} = {ascii(value)}" for name, value in constants.items()), *sources]
    base_class = {"particle": "_Particle", "fixed_gain": "_FixedGain"}.get(spec.kind, "_Kalman")
    return Blueprint(
        program, _header(model, spec), "\n\n\n".join(parts), spec.class_name, base_class
    )


# A program, the constants that its class needs, and that class's source.
_Parts = tuple[Program, dict[str, object], list[str]]


def _kalman(model: Model, spec: FilterSpec, epsilon: float, looped: bool) -> _Parts:
    # On a linear model, the unscented filter is the Kalman filter.
    if spec.kind == "unscented" and not isinstance(model, LinearModel):
        kernel = UnscentedKernel(model, epsilon)
        program, pattern = kernel.program(), kernel.pattern
    elif isinstance(model, ErrorStateModel):
        errors = ErrorStateKernel(model, epsilon)
        program, pattern = errors.program(), errors.pattern
    else:
        program, pattern = kalman_program(model, epsilon, looped)
    bits = sum(1 << j * (j - 1) // 2 + i for i, j in pattern)
    borrowed = [_plain(inspect.getsource(f)) for f in (ud._pivot, ud.factor, ud.expand)]
    constants: dict[str, object] = {"_PATTERN": bits, "TINY": ud.TINY, "EPSILON": epsilon}
    constants["_UNCERTAIN"] = tuple(getattr(model, "uncertain", ()))
    return program, constants, [*borrowed, board_source("base"), board_source("kalman")]


def _fixed_gain(model: Model, spec: FilterSpec, epsilon: float, looped: bool) -> _Parts:
    steady = spec.steady_state(model)
    sources = [board_source(name) for name in ("base", "kalman", "fixed_gain")]
    constants: dict[str, object] = {"_P": steady.P.tolist(), "_PATTERN": 0, "_UNCERTAIN": ()}
    return FixedGainKernel(model, epsilon, steady).program(), constants, sources


def _particle(model: Model, spec: FilterSpec, epsilon: float, looped: bool) -> _Parts:
    if spec.particles > MOST_PARTICLES:
        raise CompileError(f"A compiled filter takes at most {MOST_PARTICLES} particles.")
    angles = tuple(model.angle_states)
    constants: dict[str, object] = {
        "_PARTICLES": spec.particles,
        "_SEED": spec.seed,
        "_ANGLES": angles,
    }
    sources = [board_source("base"), board_source("particle")]
    return ParticleKernel(model, epsilon, spec, looped).program(), constants, sources


_KERNELS = {
    "kalman": _kalman,
    "unscented": _kalman,
    "fixed_gain": _fixed_gain,
    "particle": _particle,
}


def _settable(model: Model, spec: FilterSpec) -> dict[str, float]:
    """A fixed gain holds for one set of parameters."""
    return {} if spec.kind == "fixed_gain" else model.parameters


def _constants(file: ModelFile, spec: FilterSpec) -> dict[str, object]:
    model, is_gaussian = file.model, spec.kind != "particle"
    return {
        "_SETTINGS": (*_settable(model, spec), *watch_settings(model)),
        "_STATES": model.states,
        "_STARTED": tuple(model.started),
        "_OUTPUTS": tuple(model.outputs),
        "_LISTS": ("outcomes", *("innovations", "innovation_variances") * is_gaussian),
        "_WATCHED": int(model.is_watched),
        "_FINGERPRINT": state._fingerprint(model),
    }


def _header(file: ModelFile, spec: FilterSpec) -> str:
    model = file.model
    settings = ", ".join(f"{name}={value:g}" for name, value in _settable(model, spec).items())
    lines = [
        f"{spec} for {file.path.name}, built by microbayes {version('microbayes')}.",
        "Change the model and build again rather than editing this file.",
        f"    f = {spec.class_name}()",
        "    f.step(z, u, dt)",
        f"z: {', '.join(model.readings + model.known)}",
        f"u: {', '.join(model.inputs) or 'none'}",
        f"f.x: {', '.join(model.states)}",
        f"f.set(...): {settings or 'no parameters'}",
    ]
    return "\n".join(comment(line) for line in lines)


def board_source(name: str) -> str:
    return _plain(files(board).joinpath(f"{name}.py").read_text(encoding="utf-8"))


def _is_for_the_host(statement: ast.stmt) -> bool:
    match statement:
        case ast.Assign(targets=[ast.Name("TYPE_CHECKING")]) | ast.If(ast.Name("TYPE_CHECKING")):
            return True
        case ast.ImportFrom(module=str(module)):
            return module.startswith("microbayes")
    return False


class _Plain(ast.NodeTransformer):
    """Removes what only a type checker or this package needs."""

    def visit_Module(self, node: ast.Module) -> ast.AST:
        node.body = [
            statement
            for statement in node.body
            if not isinstance(statement, ast.Expr) and not _is_for_the_host(statement)
        ]
        return self.generic_visit(node)

    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.returns = None
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST | None:
        return node.value and ast.copy_location(ast.Assign([node.target], node.value), node)

    def visit_arg(self, node: ast.arg) -> ast.AST:
        return ast.arg(node.arg)


def _plain(source: str) -> str:
    return ast.unparse(_Plain().visit(ast.parse(source)))
