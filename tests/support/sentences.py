"""What a receiver sends for simulated fixes."""

import numpy as np
import pynmea2


def _minutes(degrees, width):
    return f"{int(degrees):0{width}d}{degrees % 1 * 60:08.5f}"


def sentences_of(t, fixes):
    """For each row, the bytes that a UART has by then. A fix's RMC and GGA span two rows."""
    sent = [b""] * (len(t) + 1)
    for k in np.flatnonzero(np.isfinite(fixes["lat"])):
        clock = f"12{int(t[k] // 60):02d}{t[k] % 60:05.2f}"
        place = _minutes(fixes["lat"][k], 2), "N", _minutes(fixes["lon"][k], 3), "E"
        east, north = fixes["velocity_east"][k], fixes["velocity_north"][k]
        motion = (
            f"{np.hypot(east, north) * 3600 / 1852:.3f}",
            f"{np.degrees(np.arctan2(east, north)) % 360:.2f}",
        )
        rmc = pynmea2.RMC("GN", "RMC", (clock, "A", *place, *motion, "010125", "", "", "A"))
        height = f"{fixes['altitude'][k]:.1f}"
        gga = pynmea2.GGA(
            "GN", "GGA", (clock, *place, "1", "9", "0.8", height, "M", "47", "M", "", "")
        )
        whole = f"{rmc}\r\n{gga}\r\n".encode()
        sent[k], sent[k + 1] = sent[k] + whole[:100], whole[100:]
    return sent[:-1]
