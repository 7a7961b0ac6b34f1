"""Applies a stored tuning to a model."""

from collections.abc import Mapping

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.models.matrices import apply_settings
from microbayes_host.models.stored import read_settings

FORMAT, VERSION = "microbayes-tuning", 1


def load_tuned(
    model: ModelLike, path: PathLike, settings: Mapping[str, float] | None = None
) -> ModelFile:
    """A model with a saved tuning applied. `settings` win over the saved ones."""
    file = load_model(model)
    content = read_settings(path, "tuning", VERSION, "tune")
    name, saved = content.get("model"), content["settings"]
    if name != file.name and not (name == "gps" and file.is_ready_made("gps_accuracy")):
        raise InputError(
            f'{path} was tuned for the model "{name}", not "{file.name}". '
            'Tune this model, or correct "model" in that file if it was only renamed.'
        )
    return apply_settings(file, saved | dict(settings or {}))
