import sys

import numpy as np
import pytest

from microbayes_host import load_model
from microbayes_host.errors import CompileError
from microbayes_host.models.loading import ready_made_names
from microbayes_host.tuning import innovations
from microbayes_host.tuning.diagnosis import diagnose
from microbayes_host.tuning.innovations import DT, FIRST, GATE, REFUSED, Innovations, Runner


def refuse_to_compile(*arguments):
    raise CompileError


@pytest.mark.parametrize("looped", [False, True])
@pytest.mark.parametrize("name", ready_made_names())
def test_every_way_gives_the_twin_s_innovations(monkeypatch, name, looped):
    pytest.importorskip("llvmlite")
    file, random = load_model(name), np.random.default_rng(0)
    model = file.model
    width = 3 + len(model.inputs + model.readings + model.known)
    table = random.uniform(1, 1.2, (80, width))
    table[:, FIRST], table[:, GATE], table[:, DT] = np.arange(80) % 50 == 0, 4, 0.05
    if name == "altitude":
        table[:, -1] += 101310
    table[10, -1], table[20, DT] = np.nan, -1
    table[30:, 3 + len(model.inputs)] += 60
    if name == "tilt":  # junk at first, so that it starts again
        table[3:, -1] += 9
        table[40, -2] = 200
    values = {key: 0.9 * value for key, value in model.parameters.items() if "mag_" not in key}
    monkeypatch.setattr(innovations, "_MOST_WRITTEN_OUT", 0 if looped else 99)
    runners = [Runner(file)]
    monkeypatch.setitem(sys.modules, "llvmlite", None)
    runners.append(Runner(file))
    monkeypatch.setattr(innovations, "blueprint", refuse_to_compile)
    runners.append(Runner(file))
    assert [runner.way for runner in runners] == ["machine code", "Python", "twin"]
    *compiled, twin = (runner.run(table, values) for runner in runners)
    has_only_constraints = name == "orientation"  # which no gate judges
    assert set(twin.outcomes.ravel()) >= {REFUSED, 1, *(() if has_only_constraints else (2, 3))}
    for found in compiled:
        assert (found.outcomes == twin.outcomes).all()
        for ours, theirs in zip(found[:2], twin[:2], strict=True):
            assert ours[twin.weighed] == pytest.approx(theirs[twin.weighed], rel=1e-5, abs=1e-6)


WHITE = np.random.default_rng(0).normal(size=500)


@pytest.mark.parametrize(
    ("scores", "rejected", "fits", "words"),
    [
        (WHITE, 5, True, ""),
        (WHITE * 2, 0, False, "too low"),
        (WHITE / 2, 0, False, "too high"),
        (np.repeat(WHITE, 4), 0, False, "lags"),
        (np.diff(WHITE) / 2**0.5, 0, False, "chases noise"),
        (WHITE, 100, False, "20% of the value readings were rejected"),
        (WHITE[:5], 0, None, ""),
    ],
)
def test_the_diagnosis(scores, rejected, fits, words):
    used = (np.arange(len(scores)) >= rejected)[:, None]
    diagnosis = diagnose(
        load_model("level").model, Innovations(scores[:, None], 1.0 * used, 2 - used)
    )
    assert diagnosis.fits is fits
    assert words in " ".join(diagnosis.faults)
