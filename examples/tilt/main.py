"""Roll and pitch from an MPU-6050. It needs no driver and no calibration.

    microbayes deploy tilt
    mpremote cp examples/tilt/main.py :

GY-521   Pico            ESP32
VCC      3V3 (pin 36)    3V3
GND      GND             GND
SDA      GP4 (pin 6)     GPIO21
SCL      GP5 (pin 7)     GPIO22
AD0      GND             GND       on 3V3, the address is 0x69

The ESP32 is the classic one. For a C3 or an S3, change the pin numbers.
"""

import sys
import time
from math import degrees, radians
from struct import unpack

from machine import I2C, Pin
from tilt_kalman import KalmanFilter

SDA, SCL = (4, 5) if sys.platform == "rp2" else (21, 22)
ADDRESS = 0x68
ACCEL_SCALE = 9.80665 / 4096  # m/s^2 for each count
GYRO_SCALE = radians(1 / 65.5)  # rad/s for each count
PRINT_LOG = False  # True prints every sample, for `microbayes record`

i2c = I2C(0, sda=Pin(SDA), scl=Pin(SCL), freq=400_000)
for register, value in (
    (0x6B, 0x01),  # wake, on the gyro's clock
    (0x1A, 0x03),  # low-pass at about 43 Hz
    (0x1B, 0x08),  # +-500 deg/s
    (0x1C, 0x10),  # +-8 g
):
    i2c.writeto_mem(ADDRESS, register, bytes([value]))
time.sleep_ms(100)


def read_sensor() -> tuple:
    counts = unpack(">7h", i2c.readfrom_mem(ADDRESS, 0x3B, 14))  # temperature is in the middle
    return [c * ACCEL_SCALE for c in counts[:3]], [c * GYRO_SCALE for c in counts[4:]]


f = KalmanFilter()

last = printed = time.ticks_us()
while True:
    time.sleep_ms(5)
    now = time.ticks_us()
    try:
        accel, gyro = read_sensor()
    except OSError:  # a loose wire: the next step covers the gap
        continue
    f.step(accel, gyro, time.ticks_diff(now, last) / 1e6)
    last = now
    if PRINT_LOG:
        print("ticks_us:{} ax:{} ay:{} az:{} gx:{} gy:{} gz:{}".format(now, *(accel + gyro)))
    elif time.ticks_diff(now, printed) >= 100_000:
        printed = now
        angles = f.outputs
        print(f"ticks_us:{now} roll:{degrees(angles['roll']):.2f}", end=" ")
        print(f"pitch:{degrees(angles['pitch']):.2f}")
