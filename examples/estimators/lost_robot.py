"""The `beacons` robot with no starting pose: anywhere within 100 m of the origin, facing any way.

microbayes run lost_robot.py LOG --particles 500 --roughening 0.5
"""

from math import pi

from microbayes.sampling import customise
from microbayes_models.beacons import model as beacons

model = customise(
    # More noise than the robot really has, so that the first readings leave some particles alive.
    beacons.using(range_noise=2, heading_drift=0.1, scale_drift=0.005),
    prior=lambda uniform, normal, p: (
        200 * uniform[0] - 100,
        200 * uniform[1] - 100,
        2 * pi * uniform[2] - pi,
        0.05 * normal[3],
    ),
)
