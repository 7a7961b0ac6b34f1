"""What a deploy puts on a board: packages, each a folder of .mpy files."""

from dataclasses import dataclass

from microbayes_host.compiler.built import module_name
from microbayes_host.deploying.board.installer import SIGNATURE
from microbayes_host.engines.interface import Engine
from microbayes_host.engines.sources import compiled_package, library_sources
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

LIBRARY = "microbayes"
READY_MADE = "microbayes_models"
# All that a compiled filter can use of the library.
STANDALONE = ("__init__", "auto", "geo", "navigator", "state", "wheels")


@dataclass(frozen=True)
class Package:
    name: str
    files: dict[str, bytes]

    @property
    def is_library(self) -> bool:
        return self.name in (LIBRARY, READY_MADE)


def library_package(name: str, only: tuple[str, ...] | None = None) -> Package:
    paths = {path.partition("/"): source for path, source in library_sources().items()}
    sources = {
        file: source
        for (folder, _, file), source in paths.items()
        if folder == name and (only is None or file.removesuffix(".py") in only)
    }
    return _signed(name, compiled_package(name, sources))


def filter_package(file: ModelFile, spec: FilterSpec, engine: Engine) -> Package:
    return _signed(module_name(file, spec), engine.package(file, spec))


def _signed(name: str, files: dict[str, bytes]) -> Package:
    return Package(name, {path: content + SIGNATURE for path, content in files.items()})
