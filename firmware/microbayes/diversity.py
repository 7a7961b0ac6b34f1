"""Keeps a cloud's particles apart when the motion's own noise does not: at rest, and while lost."""

from math import sqrt

from microbayes.model import square

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.cloud import Cloud
    from microbayes.model import Model
    from microbayes.shapes import Vector

# A model is at rest if a variance is under this share of what inputs of STIR would give it.
STIR, AT_REST = 0.01, 0.0271
# Liu and West's kernel, but a little wider than the cloud, so that one that is astray can move.
KEPT, BLUR = 0.9, 0.36


def _variances(model: "Model", x: "Vector", u: "Vector", dt: float) -> "Vector":
    return [row[k] for k, row in enumerate(square(model.process_noise(x, u, dt)))]


def states_to_spread(
    model: "Model", x: "Vector", u: "Vector", dt: float, is_lost: bool
) -> "list[bool]":
    """Never a state that has no noise at all, which may be a label."""
    inputs = len(model.inputs)
    stirred = _variances(model, x, [STIR] * inputs + u[inputs:], dt)
    pairs = zip(_variances(model, x, u, dt), stirred)
    is_needed = any(now < AT_REST * usual for now, usual in pairs) or is_lost
    return [is_needed and usual > 0 for usual in stirred]


def spread(cloud: "Cloud", chosen: "list[bool]", earlier: "Vector", is_lost: bool) -> None:
    """For a cloud just resampled. The `earlier` variances let even one survivor branch out."""
    centre = cloud.mean_state()
    blurs = [0.0] * len(centre)
    for k, variance in enumerate(cloud.variances(centre)):
        if chosen[k]:
            cloud.draw_in(k, centre[k], KEPT)
            added = BLUR * variance + earlier[k] / cloud.n
            if not is_lost:
                # No wider than it was, or a state that nothing observes would keep growing.
                drawn_in = KEPT * KEPT * variance
                added = max(min(added, earlier[k] - drawn_in), variance - drawn_in)
            blurs[k] = sqrt(added)
    cloud.blur(blurs)
