"""Runs the same few lines of Python on a filter, wherever that filter lives."""

import contextlib
import io
import json

import microbayes
from microbayes_host import twin
from microbayes_host.engines.install import choose_engine, install
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec

MODEL_PRELUDE = "from math import *\nfrom microbayes import LinearModel, Model, Sensor\n"
_PRELUDE = """
import json
from math import radians
nan, inf = float("nan"), float("inf")
def plain(v):
    try:
        return [plain(item) for item in v]
    except TypeError:
        return float(v)
def show(*values):
    print(json.dumps(plain(values)))
"""


def model_file(folder, expression, definitions=""):
    path = folder / "own_model.py"
    path.write_text(f"{MODEL_PRELUDE}{definitions}\nmodel = {expression}\n")
    return load_model(path)


class Runner:
    """`place` is "twin", "cpython", or an engine on the device."""

    def __init__(self, place, device=None):
        self.place, self.device = place, device
        self.float32 = place == "native" or bool(device and device.info.float_bits == 32)

    def run(self, file, script, spec=None):
        """The filter is `f`. Returns what the script passes to `show`."""
        spec = spec or FilterSpec()
        if self.device:
            self.device.reset()
            install(
                self.device, file, spec, choose_engine(self.device.info, file, spec, self.place)
            )
            return json.loads(self.device.execute(_PRELUDE + script))
        library = twin if self.place == "twin" else microbayes
        f = getattr(library, spec.class_name)(file.model, **spec.arguments)
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(_PRELUDE + script, {"f": f})
        return json.loads(printed.getvalue())
