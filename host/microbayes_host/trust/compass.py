"""What `orientation` made of its magnetometer."""

from collections.abc import Iterator

import numpy as np

from microbayes_host.trust.evidence import Evidence, Finding

_FEWEST, _OFTEN, _MOSTLY = 200, 0.2, 0.6


def ignored_compass(evidence: Evidence) -> Iterator[Finding]:
    """Iron on the board changes the field's strength at every turn, just as a magnet does."""
    model = evidence.model
    if "disturbed" not in model.states or "mx" not in model.readings:
        return
    is_disturbed = evidence.estimates.x[:, model.states.index("disturbed")] > 0
    if len(is_disturbed) >= _FEWEST and (share := is_disturbed.mean()) > _OFTEN:
        yield Finding(
            f"The magnetic field seemed disturbed in {share:.0%} of the rows, on "
            f"{evidence.place(np.flatnonzero(is_disturbed))}, so the heading rests on the gyro and "
            "the first field. If no magnet was near, run `microbayes calibrate`, and check "
            "mag_x, mag_y and mag_z.",
            is_grave=bool(share > _MOSTLY),
        )
