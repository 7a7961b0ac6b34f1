"""Reads a log for a model, and fits a geographic model to what the log's fixes tell."""

from dataclasses import replace

import numpy as np

from microbayes_host.logs import LogOptions
from microbayes_host.logs.rows import FIX_QUALITY, Logs, Rows, load_rows
from microbayes_host.models.loading import ModelFile, load_model

# These take only one noise for all the fixes, or need a narrow start.
_UNRATED_FILTERS = ("fixed_gain", "particle", "grid")
_POOR_HDOP, _FEW = 5, 0.05


def with_rows(
    file: ModelFile, logs: Logs, options: LogOptions | None, kind: str = "kalman"
) -> tuple[ModelFile, Rows]:
    if not file.is_ready_made("gps"):
        rows = load_rows(file.model, logs, options)
        return _at_its_latitude(file, rows), rows
    rated = replace(load_model("gps_accuracy", file.settings), name=file.name)
    rows = load_rows(rated.model, logs, options)
    given = np.any(rows.z[:, 2:] > 0, axis=0)
    names = " and ".join(name for name, has in zip(FIX_QUALITY, given, strict=True) if has)
    if not names:
        return unrated(rated, rows)
    # NMEA has an hdop whether or not anyone wanted it, and a board's `gps` does without.
    poor = rows.z[:, 3] > _POOR_HDOP
    if rows.is_nmea and poor.mean() < _FEW:
        note = f"{poor.sum()} fix(es) have an hdop over {_POOR_HDOP}. gps_accuracy counts that in."
        return unrated(rated, replace(rows, notes=rows.notes + (note,) * bool(poor.any())))
    if kind in _UNRATED_FILTERS:
        note = f"This filter ignores each fix's {names}. The Kalman filter uses it."
        return unrated(rated, replace(rows, notes=(*rows.notes, note)))
    note = f"Each fix counts by its {names}. For a board to do so too, deploy gps_accuracy."
    return rated, replace(rows, notes=(*rows.notes, note))


def _at_its_latitude(file: ModelFile, rows: Rows) -> ModelFile:
    if rows.plane and "latitude" in file.model.parameters.keys() - file.settings.keys():
        origins = rows.plane.lat[np.isfinite(rows.plane.lat)]
        return file.using({"latitude": round(float(origins[0]), 3)}) if len(origins) else file
    return file


def unrated(file: ModelFile, rows: Rows) -> tuple[ModelFile, Rows]:
    """Plain `gps`, and the rows without each fix's accuracy."""
    return load_model("gps", file.settings), replace(rows, z=np.array(rows.z[:, :2]))
