"""The plain and ulab engines: the board's library runs the model's own source."""

from importlib.resources import files

from microbayes_host.compiler.built import module_name
from microbayes_host.compiler.mpy import cross_compile
from microbayes_host.devices import Device, DeviceInfo
from microbayes_host.engines import board
from microbayes_host.engines.interface import Engine
from microbayes_host.engines.private_imports import private_sources
from microbayes_host.engines.sources import compiled_package, load_sources, model_errors_on
from microbayes_host.errors import InputError
from microbayes_host.models.loading import ModelFile
from microbayes_host.twin.spec import FilterSpec

# Where the model and its helpers go: for `install`, and the helpers within a deployed package.
_MODEL_MODULE = "microbayes_model"
_HELPERS = "microbayes_helpers"
_PACKAGED_HELPERS = "_helpers"


class LibraryEngine(Engine):
    needs_library = True

    @classmethod
    def choose(cls, name: str, info: DeviceInfo, file: ModelFile, spec: FilterSpec) -> Engine:
        if name == "ulab" and not info.has_ulab:
            raise InputError(
                f"The ulab engine needs firmware with ulab, and {info.name} has none. "
                "Leave out --engine, or pass --device ulab."
            )
        if not file.source:
            raise InputError(
                f"The {name} engine runs a model's source. Pass its file, not the Model."
            )
        return cls(name, info.float_bits)

    def install(self, device: Device, file: ModelFile, spec: FilterSpec) -> None:
        settings = _settings(file)
        source, helpers = private_sources(file, _HELPERS)
        private = {f"{_HELPERS}/{path}": text for path, text in helpers.items()}
        with model_errors_on(device, file):
            # Under their own names too, for __import__, which is not redirected.
            load_sources(device, helpers | private)
            device.load({f"{_MODEL_MODULE}.mpy": cross_compile(source, file.path.name)})
            device.execute(
                f"from {_MODEL_MODULE} import model\nfrom microbayes import {spec.class_name}\n"
                + (f"model = model.using(**{settings!r})\n" if settings else "")
                + f"f = {spec.class_name}(model, **{self._options(file, spec)!r})"
            )

    def package(self, file: ModelFile, spec: FilterSpec) -> dict[str, bytes]:
        name, family = module_name(file, spec), spec.class_name
        front = [
            files(board).joinpath("front.py").read_text(encoding="utf-8"),
            f"from microbayes import {family}",
            f"model = _load_model(__path__ + '/{_PACKAGED_HELPERS}', {_settings(file)!r})",
            f"{family} = _maker({family}, model, {self._options(file, spec)!r})",
        ]
        source, helpers = private_sources(file, f"{name}.{_PACKAGED_HELPERS}")
        sources = {f"{_PACKAGED_HELPERS}/{path}": text for path, text in helpers.items()}
        sources |= {"_model.py": source, "__init__.py": "\n".join(front)}
        return compiled_package(name, sources)

    def _options(self, file: ModelFile, spec: FilterSpec) -> dict[str, object]:
        cloud = {"vectorised": self.name == "ulab"} if spec.has_cloud else {}
        return {**spec.arguments_for(file.model), **cloud}


def _settings(file: ModelFile) -> dict[str, float]:
    return {name: float(value) for name, value in file.settings.items()}
