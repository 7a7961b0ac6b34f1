"""Corrects a model's columns as they come in. docs/calibration.md gives the settings' meaning."""

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call
    from microbayes.model import Model

    # A column's place in z + u, what to add, and each source's place and factor.
    Correction = tuple[int, float, list[tuple[int, float]]]


def is_setting(model: "Model", name: str) -> bool:
    """COLUMN_offset, or COLUMN_from_COLUMN between two readings or two inputs."""
    for group in (model.readings, model.inputs):
        for column in group:
            if name in [column + "_offset"] + [column + "_from_" + other for other in group]:
                return True
    return False


def corrections(model: "Model", settings: "dict[str, float]") -> "list[Correction]":
    """Each column becomes the sum of COLUMN_from_OTHER (OTHER - OTHER_offset)."""
    columns, found = model.readings + model.known + model.inputs, []
    for k, column in enumerate(columns):
        added, sources = 0.0, []
        for j, other in enumerate(columns):
            if factor := settings.get(column + "_from_" + other, float(j == k)):
                added -= factor * settings.get(other + "_offset", 0.0)
                sources.append((j, factor))
        if added or sources != [(k, 1.0)]:
            found.append((k, added, sources))
    return found


def apply(model: "Model", call: "Call") -> None:
    """A reading is missing if one of its sources is."""
    raw, there, size = call.z + call.u, list(call.present), len(call.z)
    for k, value, sources in model.corrections:
        for j, factor in sources:
            value += factor * raw[j]
        if k < size:
            call.z[k], call.present[k] = value, all(there[j] for j, _ in sources)
        else:
            call.u[k - size] = value
