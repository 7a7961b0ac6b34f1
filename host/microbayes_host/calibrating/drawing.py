"""A picture of the readings before and after a calibration."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from microbayes_host.calibrating.accelerometer import GRAVITY
from microbayes_host.calibrating.calibrate import Calibration
from microbayes_host.calibrating.magnetometer import Magnetometer
from microbayes_host.files.output import PathLike, plot_format, whole_file

_COLOURS = {"before": "#8c8c8c", "after": "#0072b2"}


def draw_calibration(calibration: Calibration, path: PathLike) -> None:
    mag, accel = calibration.magnetometer, calibration.accelerometer
    rows = [["xy", "yz", "xz"], ["field"] * 3] * bool(mag) + [["gravity"] * 3] * (
        bool(accel) or not mag
    )
    figure = Figure(figsize=(10, 3.2 * len(rows)), layout="constrained")
    panels = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    if mag:
        _draw_field(panels, mag)
    if accel:
        panels["gravity"].axhline(GRAVITY, color="black", linewidth=0.6)
        _draw_lengths(panels["gravity"], "gravity's length (m/s²)", accel.before, accel.after)
    elif not mag:
        panels["gravity"].set_title("Only the gyro's bias was fitted")
    with whole_file(path) as draft:
        figure.savefig(draft, format=plot_format(path), dpi=120)


def _draw_field(panels: dict[str, Axes], mag: Magnetometer) -> None:
    before, after = mag.before[mag.is_kept], mag.after[mag.is_kept]
    radius, around = np.linalg.norm(after, axis=1).mean(), np.linspace(0, 2 * np.pi, 200)
    for pair in ("xy", "yz", "xz"):
        axes, places = panels[pair], ["xyz".index(axis) for axis in pair]
        for values, colour in zip((before, after), _COLOURS.values(), strict=True):
            axes.plot(*values[:, places].T, ".", color=colour, markersize=2)
        axes.plot(radius * np.cos(around), radius * np.sin(around), color="black", linewidth=0.6)
        axes.set(xlabel=f"m{pair[0]}", ylabel=f"m{pair[1]}", aspect="equal")
    lengths = (np.linalg.norm(values, axis=1) for values in (before, after))
    _draw_lengths(panels["field"], "the field's strength", *lengths)


def _draw_lengths(axes: Axes, title: str, *lengths: np.ndarray) -> None:
    for values, (label, colour) in zip(lengths, _COLOURS.items(), strict=True):
        axes.plot(np.linspace(0, 100, len(values)), values, color=colour, label=label)
    axes.set(xlabel="share of the log (%)", ylabel=title)
    axes.legend()
