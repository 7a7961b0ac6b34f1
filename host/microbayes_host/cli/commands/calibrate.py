import click

from microbayes_host.calibrating.calibrate import Calibration, calibrate
from microbayes_host.cli import options
from microbayes_host.cli.log_options import log_options
from microbayes_host.cli.outputs import Outputs
from microbayes_host.cli.printing import print_json, print_notes
from microbayes_host.logs import LogOptions
from microbayes_host.models.loading import load_model
from microbayes_host.twin.shapes import Vector


@click.command("calibrate")
@click.argument("model")
@click.argument("logs", nargs=-1, required=True, metavar="LOG...")
@click.option("--save", metavar="FILE.json", help="Keep the result, for --calibration.")
@click.option("--plot", metavar="FILE.png", help="Draw before and after: .png, .svg or .pdf.")
@options.settings_option
@options.json_option
@log_options
def command(
    model: str,
    logs: tuple[str, ...],
    save: str | None,
    plot: str | None,
    as_json: bool,
    settings: dict[str, float],
    log_options: LogOptions,
) -> None:
    """Fit an IMU's errors to a log of the board being turned every way by hand."""
    file = load_model(model, settings)
    Outputs(None, None, plot).prepare([*options.files_of(file), *logs], save)
    calibration = calibrate(file, logs, log_options=log_options)
    if save:
        calibration.save(save, logs)
    if plot:
        from microbayes_host.calibrating.drawing import draw_calibration  # slow to import

        draw_calibration(calibration, plot)
    print_notes(calibration.notes)
    if as_json:
        print_json(calibration.summary())
        return
    click.echo("\n".join(f"{label:<15}{text}" for label, text in _lines(calibration)))
    click.echo(f"Options:  --calibration {save}" if save else "Pass --save FILE.json to keep it.")


def _three(values: Vector) -> str:
    return " ".join(f"{value:.4g}" for value in values)


def _lines(calibration: Calibration) -> list[tuple[str, str]]:
    errors = {
        name: f"{a:.1%} before, {b:.1%} after" for name, (a, b) in calibration.errors().items()
    }
    lines = []
    if calibration.gyro_bias is not None:
        lines += [("gyro", f"bias {_three(calibration.gyro_bias)} rad/s")]
    if accel := calibration.accelerometer:
        lines += [
            ("accelerometer", f"offset {_three(accel.offset)} m/s^2, scale {_three(accel.scale)}")
        ]
        lines += [("", f"error in gravity's length: {errors['accelerometer']}")]
    if mag := calibration.magnetometer:
        lines += [("magnetometer", f"hard iron {_three(mag.offset)}")]
        lines += [("", f"soft iron {'; '.join(map(_three, mag.matrix.round(4) + 0.0))}")]
        lines += [("", f"spread of the field's strength: {errors['magnetometer']}")]
    return lines + [("missing", text) for text in calibration.missing]
