"""A robot with three ultrasonic sensors, at home."""

from math import radians

from home_floor import floor

from microbayes_models.indoor import indoor

# Metres ahead and to the left of the point between the wheels, and the angle to the left.
SENSORS = [(0.08, -0.05, radians(-50)), (0.1, 0, 0), (0.08, 0.05, radians(50))]

model = indoor(floor, sensors=SENSORS, reach=4)
