"""Keeps the import paths of earlier releases working."""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType

_PREFIX = "microbayes_host."
# Where each module of 0.1.0 is now. `desk` and `harness` were packages that held no names.
MOVED = {
    "desk": "deploying",
    "harness": "checking",
    "compiler.builder": "compiler.ir.builder",
    "compiler.module": "compiler.blueprint",
    "compiler.naming": "compiler.unrolled.naming",
    "compiler.printer": "compiler.unrolled.printer",
    "compiler.program": "compiler.ir.program",
    "compiler.prune": "compiler.ir.prune",
    "compiler.symbolic_math": "compiler.ir.symbolic_math",
    "compiler.symbols": "compiler.ir.symbols",
    "descriptions": "report.console",
    "desk.board": "deploying.board",
    "desk.deploy": "deploying.deploy",
    "desk.packages": "deploying.packages",
    "desk.record": "recording.record",
    "desk.reference": "checking.reference",
    "desk.staging": "deploying.staging",
    "desk.testing": "testing.fixtures",
    "desk.transcript": "recording.transcript",
    "filters": "twin.spec",
    "geography": "logs.geography",
    "harness.board": "checking.board",
    "harness.check": "checking.check",
    "harness.engines": "engines.install",
    "harness.judge": "checking.judge",
    "harness.kalman_judge": "checking.kalman_judge",
    "harness.particle_judge": "checking.particle_judge",
    "harness.private_imports": "engines.private_imports",
    "harness.records": "checking.records",
    "harness.tolerance": "checking.tolerance",
    "model_imports": "models.imports",
    "mpy": "compiler.mpy",
    "offline": "running.run",
    "pytest_plugin": "testing.plugin",
    "results": "running.results",
    "rows": "logs.rows",
    "spool": "files.spool",
}


class _Forwarder:
    """Makes an old path import the very module that took its place."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None, /
    ) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = MOVED[module.__name__.removeprefix(_PREFIX)]
        sys.modules[module.__name__] = importlib.import_module(_PREFIX + home)


def forward_old_paths() -> None:
    # First in line, or Python would load a moved package's modules again under their old names.
    sys.meta_path.insert(0, _Forwarder())
