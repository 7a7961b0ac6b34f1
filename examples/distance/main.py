"""Distance and speed from an HC-SR04, through stray echoes and missed ones.

    microbayes deploy motion
    mpremote cp examples/distance/main.py :

HC-SR04  Pico            ESP32
VCC      VBUS (pin 40)   5V
GND      GND             GND
TRIG     GP2 (pin 4)     GPIO25
ECHO     GP3 (pin 5)     GPIO26    it gives 5 V: go through 1 kOhm, with 2 kOhm from pin to GND

The ESP32 is the classic one. For a C3 or an S3, change the pin numbers.
"""

import sys
import time

from machine import Pin, time_pulse_us
from motion_kalman import KalmanFilter

TRIGGER, ECHO = (2, 3) if sys.platform == "rp2" else (25, 26)
METRES_PER_US = 343e-6 / 2  # there and back

trigger = Pin(TRIGGER, Pin.OUT, value=0)
echo = Pin(ECHO, Pin.IN)


def read_metres() -> "float | None":
    trigger.value(1)
    time.sleep_us(10)
    trigger.value(0)
    pulse = time_pulse_us(echo, 1, 30_000)
    return pulse * METRES_PER_US if pulse > 0 else None


f = KalmanFilter(q=0.01, r=0.0001)  # leave these out after `deploy --tuned`

last = time.ticks_us()
while True:
    time.sleep_ms(60)  # lets the last ping die away
    now = time.ticks_us()
    metres = read_metres()  # with no echo, the filter coasts
    f.step([metres], dt=time.ticks_diff(now, last) / 1e6)
    last = now
    reading = "nan" if metres is None else f"{metres:.5f}"
    print(f"ticks_us:{now} position:{reading} smoothed:{f.x[0]:.5f} speed:{f.x[1]:.5f}")
