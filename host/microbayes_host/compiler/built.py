"""What a back end makes of a model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from microbayes_host.compiler.ir.spelling import identifier
from microbayes_host.compiler.targets import Board
from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike, check_output, whole_file
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

# The shares of a board's free heap that a module's code may take (loading needs it twice), and
# that the whole filter may.
CODE_SHARE = 0.25
MEMORY_SHARE = 0.7
# Bytes for a module's names, its class and an instance.
_OBJECTS = 4000


@dataclass(frozen=True)
class BuiltModule:
    name: str
    engine: str
    board: Board
    class_name: str
    float_bits: int
    write_source: Callable[[], str] = field(compare=False, repr=False)
    mpy: bytes
    notes: tuple[str, ...] = ()
    memory: int = 0  # bytes of the filter's own numbers

    @property
    def ram(self) -> int:
        """Roughly the heap that the module and one filter hold."""
        return len(self.mpy) + self.memory + _OBJECTS

    @cached_property
    def source(self) -> str:
        """The same filter as readable MicroPython. It takes as long as the build, so it waits."""
        return self.write_source()

    def save(self, folder: PathLike, inputs: tuple[PathLike, ...] = ()) -> tuple[Path, Path]:
        """Write the .mpy file and the source. Returns both paths."""
        # A board prefers NAME.py to NAME.mpy, so the source goes by another name.
        paths = Path(folder, f"{self.name}.mpy"), Path(folder, f"{self.name}_source.py")
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            message = f"Cannot make the folder {folder}: {error.strerror}. Choose another."
            raise InputError(message) from error
        for path in paths:
            check_output(path, inputs)
        for path, content in zip(paths, (self.mpy, self.source.encode()), strict=True):
            with whole_file(path) as draft:
                draft.write_bytes(content)
        return paths


def module_name(file: ModelFile, spec: FilterSpec) -> str:
    return f"{identifier(file.name)}_{spec.kind}"
