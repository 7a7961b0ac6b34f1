"""Samples on a timer, so that slow work in the main loop does not disturb the rate.

    microbayes deploy motion
    mpremote cp examples/timer/main.py :

Slide potentiometer   Pico            ESP32
one end               3V3 (pin 36)    3V3
other end             AGND (pin 33)   GND
wiper                 GP26 (pin 31)   GPIO34

The ESP32 is the classic one. For a C3 or an S3, change the pin numbers.
"""

import sys
import time
from array import array

from machine import ADC, Pin, Timer
from motion_kalman import KalmanFilter

RATE = 50  # samples in a second
SIZE = 64  # samples that can wait for the main loop

if sys.platform == "rp2":
    adc, timer = ADC(Pin(26)), Timer()
else:
    adc, timer = ADC(Pin(34), atten=ADC.ATTN_11DB), Timer(0)

ring = array("H", bytes(2 * SIZE))
written = 0


def sample(_timer: Timer) -> None:
    """Allocates nothing, so it is safe in any kind of interrupt."""
    global written
    ring[written % SIZE] = adc.read_u16()
    written = (written + 1) & 0xFFFFFF


f = KalmanFilter(q=0.5, r=0.0004)  # leave these out after `deploy --tuned`

taken = 0
timer.init(freq=RATE, mode=Timer.PERIODIC, callback=sample)
try:
    while True:
        waiting = (written - taken) & 0xFFFFFF
        if not waiting:
            time.sleep_ms(1)
            continue
        # If the ring has overflowed, go on from its newer half, and tell the filter of the gap.
        periods = 1 if waiting < SIZE else waiting - SIZE // 2
        taken = (taken + periods) & 0xFFFFFF
        volts = ring[(taken - 1) % SIZE] * 3.3 / 65535
        f.step([volts], dt=periods / RATE)
        print(f"time_ms:{taken * 1000 // RATE} position:{volts:.5f}", end=" ")
        print(f"smoothed:{f.x[0]:.5f} speed:{f.x[1]:.5f}")
finally:
    timer.deinit()
