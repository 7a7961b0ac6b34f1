"""The options that several commands share."""

import click


def _settings(_: click.Context, __: click.Parameter, texts: tuple[str, ...]) -> dict[str, float]:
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
    callback=_settings,
    help="Set a parameter, a starting state, its spread (STATE_sd), gate or patience.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
out_option = click.option("--out", metavar="FILE.csv", help="Write the estimate for each row.")
device_option = click.option(
    "--device",
    help="builtin (the default), ulab, pico[:FIRMWARE.uf2], auto, or a port or URL.",
)
