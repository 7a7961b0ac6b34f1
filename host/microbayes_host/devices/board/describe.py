# mypy: disable-error-code="attr-defined,name-defined"
"""Run once on each device, to fill in its DeviceInfo."""

import gc
import sys

precision = 1
while 1.0 + 1.0 / (1 << precision) != 1.0:
    precision += 1
try:
    import ulab
except ImportError:
    ulab = None
gc.collect()
about = sys.implementation
facts = (
    sys.platform,
    getattr(about, "_machine", ""),
    "{}.{}.{}".format(*about.version),
    precision,
    getattr(about, "_mpy", 0),
    ulab is not None,
    gc.mem_free(),
)
agent.write(repr(facts).encode())  # noqa: F821
