"""Modules that an earlier release built keep working beside today's library.

Those in frozen/ came from `microbayes build motion --particles 10`, for both filters.
"""

import ast
from pathlib import Path

import pytest

from microbayes_host import open_device
from microbayes_host.engines.install import library_sources, load_sources

FROZEN = Path(__file__).with_name("frozen")
FOLDERS = sorted({path.parent for path in FROZEN.glob("*/*/*.mpy")})
SLEEP_AND_WAKE = """
from microbayes import {name} as Plain, state
from microbayes_models.motion import model
from motion_{kind} import {name} as Built
first, plain, last = Built(), Plain(model, {size}), Built()
for z in (1.0, 1.1, 1.2):
    first.step([z], None, 0.1)
state.restore(plain, state.save(first))
state.restore(last, state.save(plain))
for f in (first, plain, last):
    f.step([1.3], None, 0.1)
print([list(f.x) + f.P[0] for f in (first, plain, last)])
"""


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(FROZEN)))
@pytest.mark.parametrize(("kind", "size"), [("kalman", ""), ("particle", 10)])
def test_its_state_goes_to_the_library_and_back(folder, kind, size):
    with open_device("builtin") as device:
        if "native" in folder.name and device.info.arch != "x64":
            pytest.skip("the frozen machine code is for x86-64")
        load_sources(device, library_sources())
        device.load({path.name: path.read_bytes() for path in folder.iterdir()})
        source = SLEEP_AND_WAKE.format(kind=kind, name=f"{kind.title()}Filter", size=size)
        first, plain, last = ast.literal_eval(device.execute(source))
    assert 1.0 < first[0] < 1.4
    assert plain == pytest.approx(first, rel=1e-3) and last == pytest.approx(first, rel=1e-5)
