"""Smooths an analogue sensor: a potentiometer, a light sensor, a TMP36.

    microbayes deploy level
    mpremote cp examples/analogue/main.py :

Sensor   Pico            ESP32
supply   3V3 (pin 36)    3V3
ground   AGND (pin 33)   GND
output   GP26 (pin 31)   GPIO34    never above 3.3 V

The ESP32 is the classic one. For a C3 or an S3, change the pin numbers.
"""

import sys
import time

from level_kalman import KalmanFilter
from machine import ADC, Pin

adc = ADC(Pin(26)) if sys.platform == "rp2" else ADC(Pin(34), atten=ADC.ATTN_11DB)

# In volts squared. `microbayes record` and `microbayes tune level` find these for your sensor.
f = KalmanFilter(q=0.001, r=0.0004)  # leave these out after `deploy --tuned`

last = time.ticks_us()
while True:
    time.sleep_ms(20)
    now = time.ticks_us()
    volts = adc.read_u16() * 3.3 / 65535
    f.step([volts], dt=time.ticks_diff(now, last) / 1e6)
    last = now
    print(f"ticks_us:{now} value:{volts:.5f} level:{f.x[0]:.5f}")
