"""Wakes each minute, takes one reading, and sleeps again. The filter remembers the earlier ones.

    microbayes deploy level
    mpremote cp examples/deep_sleep/main.py :

Sensor   Pico            ESP32
supply   3V3 (pin 36)    3V3
ground   AGND (pin 33)   GND
output   GP26 (pin 31)   GPIO34    never above 3.3 V
switch   GP15 to GND     GPIO27 to GND    closed, the board stays awake at its REPL

The ESP32 is the classic one. For a C3 or an S3, change the pin numbers.
"""

import sys

from level_kalman import KalmanFilter
from machine import ADC, RTC, Pin, deepsleep

from microbayes import state

SECONDS = 60
ON_PICO = sys.platform == "rp2"
FILE = "level.state"

adc = ADC(Pin(26)) if ON_PICO else ADC(Pin(34), atten=ADC.ATTN_11DB)
switch = Pin(15 if ON_PICO else 27, Pin.IN, Pin.PULL_UP)

# With a gate, a real jump would be taken for an outlier for five minutes.
f = KalmanFilter(q=1e-6, r=0.0004, gate=0)  # leave out q and r after `deploy --tuned`
try:
    # The ESP32 keeps a little RAM alive in its clock. The Pico has only its flash.
    state.restore(f, FILE if ON_PICO else RTC().memory())
except ValueError as error:
    print("Starting afresh:", error)

volts = adc.read_u16() * 3.3 / 65535
f.step([volts], dt=SECONDS)
print(f"value:{volts:.5f} level:{f.x[0]:.5f}")

if ON_PICO:
    state.save(f, FILE)
else:
    RTC().memory(state.save(f))
if switch.value():
    deepsleep(SECONDS * 1000)
