"""The options that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path

import click

from microbayes_host.errors import InputError
from microbayes_host.models.calibrated import load_calibrated
from microbayes_host.models.loading import ModelFile, load_model
from microbayes_host.models.matrices import apply_settings
from microbayes_host.models.tuned import load_tuned

# A command's function. Click calls it with a keyword for each option.
Command = Callable[..., None]


def parse_settings(
    _: click.Context, __: click.Parameter, texts: tuple[str, ...]
) -> dict[str, float]:
    settings = {}
    for text in texts:
        name, _equals, value = text.partition("=")
        try:
            settings[name.strip()] = float(value)
        except ValueError:
            message = f'"{text}" is not NAME=NUMBER. Write it like r=0.02, with a decimal point.'
            raise click.BadParameter(message) from None
    return settings


settings_option = click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    callback=parse_settings,
    help="Set a parameter, a starting state, its spread (STATE_sd), gate or patience.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
trust_option = click.option(
    "--require-trust", is_flag=True, help="Exit with status 1 if the estimate cannot be trusted."
)
out_option = click.option("--out", metavar="FILE.csv", help="Write the estimate for each row.")
device_option = click.option(
    "--device",
    help="Default: this computer. Or builtin, ulab, pico[:FIRMWARE.uf2], auto, or a port or URL.",
)


calibration_option = click.option(
    "--calibration", metavar="FILE.json", help="Apply a result of calibrate --save."
)


def load_with(model: str, calibration: str | None) -> ModelFile:
    return load_calibrated(model, calibration) if calibration else load_model(model)


def tuned_option(command: Command) -> Command:
    """Add --set, --tuned and --calibration. The command gets `model` with them applied."""

    @settings_option
    @click.option("--tuned", metavar="FILE.json", help="Apply a result of tune --save.")
    @calibration_option
    @functools.wraps(command)
    def gathered(
        model: str | None,
        settings: dict[str, float],
        tuned: str | None,
        calibration: str | None,
        **keywords: object,
    ) -> None:
        if model is None:
            if tuned:
                raise InputError("--tuned needs the model that was tuned, and a log. Give both.")
            if calibration:
                raise InputError("--calibration needs a model, and a log. Give both.")
            return command(model=None, settings=settings, **keywords)
        file = load_with(model, calibration)
        file = load_tuned(file, tuned, settings) if tuned else apply_settings(file, settings)
        return command(model=file, settings={}, **keywords)

    return gathered


def files_of(model: ModelFile) -> list[Path]:
    """What the running command made this model from, which no output may overwrite."""
    saved = map(click.get_current_context().params.get, ("tuned", "calibration"))
    helpers = [model.path.parent / name for name in model.helpers]
    return [model.path, *helpers, *map(Path, filter(None, saved))]
