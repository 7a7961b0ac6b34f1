"""Applies a stored tuning to a model."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path

from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.models.matrices import apply_settings

FORMAT, VERSION = "microbayes-tuning", 1


def _is_number(value: object) -> bool:
    return (type(value) is int or type(value) is float) and abs(value) <= sys.float_info.max


def _read(path: PathLike) -> tuple[object, dict[str, float]]:
    """The name of the model that was tuned, and the settings."""
    advice = f"Make one with: microbayes tune MODEL LOG --save {Path(path).stem}.json"
    try:
        content = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. {advice}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is no saved tuning: it is not JSON ({error}). {advice}"
        ) from error
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is no saved tuning. {advice}")
    if content.get("version") != VERSION:
        raise InputError(
            f"{path} is a tuning of version {content.get('version')}, and this microbayes reads "
            f"version {VERSION}. Upgrade microbayes, or tune again."
        )
    settings = content.get("settings")
    if not isinstance(settings, dict) or not all(map(_is_number, settings.values())):
        raise InputError(f'In {path}, "settings" must give a number for each name. {advice}')
    return content.get("model"), settings


def load_tuned(
    model: ModelLike, path: PathLike, settings: Mapping[str, float] | None = None
) -> ModelFile:
    """A model with a saved tuning applied. `settings` win over the saved ones."""
    file = load_model(model)
    name, saved = _read(path)
    if name != file.name and not (name == "gps" and file.is_ready_made("gps_accuracy")):
        raise InputError(
            f'{path} was tuned for the model "{name}", not "{file.name}". '
            'Tune this model, or correct "model" in that file if it was only renamed.'
        )
    return apply_settings(file, saved | dict(settings or {}))
