"""What a deploy puts on a board: packages, each a folder of .mpy files."""

from dataclasses import dataclass

from microbayes_host.compiler.build import module_name
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.deploying.board.installer import SIGNATURE
from microbayes_host.engines.install import Engine, library_sources
from microbayes_host.engines.private_imports import private_sources
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

LIBRARY = "microbayes"
READY_MADE = "microbayes_models"
# All that a compiled filter can use of the library.
STANDALONE = ("__init__", "geo", "state")

# Gives the library's filter the same import and the same call as a compiled one.
_FRONT = """\
import sys
from microbayes import {class_name} as _Filter
sys.path.insert(0, __path__ + "/{helpers}")  # for __import__, which is not redirected
try:
    from ._model import model
finally:
    sys.path.pop(0)
{settings}
def {class_name}(*arguments, **settings):
    options = {options!r}
    options.update(zip(("n", "seed"), arguments))
    for name in options:
        options[name] = settings.pop(name, options[name])
    return _Filter(model.using(**settings) if settings else model, **options)
"""
_HELPERS = "_helpers"
_NO_SUCH_NAME = '"microbayes has no " + name'
_WAY_TO_THE_REST = ' + ". For the whole library, run `microbayes deploy` with no model."'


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
    if only:
        sources["__init__.py"] = sources["__init__.py"].replace(
            _NO_SUCH_NAME, _NO_SUCH_NAME + _WAY_TO_THE_REST
        )
    return _compiled(name, sources)


def filter_package(file: ModelFile, spec: FilterSpec, engine: Engine) -> Package:
    if engine.module:
        return Package(engine.module.name, {"__init__.mpy": engine.module.mpy + SIGNATURE})
    options = spec.arguments_for(file.model)
    if spec.has_cloud:
        options |= {"vectorised": engine.name == "ulab"}
    settings = {name: float(value) for name, value in file.settings.items()}
    front = _FRONT.format(
        class_name=spec.class_name,
        helpers=_HELPERS,
        settings=f"model = model.using(**{settings!r})" if settings else "",
        options=options,
    )
    name = module_name(file, spec)
    source, helpers = private_sources(file, f"{name}.{_HELPERS}")
    sources = {f"{_HELPERS}/{path}": text for path, text in helpers.items()}
    return _compiled(name, {**sources, "_model.py": source, "__init__.py": front})


def _compiled(name: str, sources: dict[str, str]) -> Package:
    files = {
        f"{path[:-3]}.mpy": cross_compile(source, f"{name}/{path}") + SIGNATURE
        for path, source in sources.items()
    }
    return Package(name, files)
