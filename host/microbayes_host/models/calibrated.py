"""Applies a stored calibration to a model."""

import re

from microbayes.calibration import is_setting
from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike
from microbayes_host.models.loading import ModelFile, ModelLike, load_model
from microbayes_host.models.stored import read_settings

FORMAT, VERSION = "microbayes-calibration", 1


def load_calibrated(model: ModelLike, path: PathLike) -> ModelFile:
    """A calibration belongs to the sensors, so any model takes the part for its own columns."""
    file, saved = load_model(model), read_settings(path, "calibration", VERSION, "calibrate")
    for name in saved["settings"]:
        if not re.fullmatch(r"\w+_(offset|from_\w+)", name):
            raise InputError(f'In {path}, "{name}" is not COLUMN_offset or COLUMN_from_COLUMN.')
    own = {name: v for name, v in saved["settings"].items() if is_setting(file.model, name)}
    if not own:
        raise InputError(f"{path} corrects no column of {file.name}. Leave out --calibration.")
    return file.using(own)
