"""The ARM targets' code with no firmware, against the twin."""

import numpy as np
import pytest

from microbayes_host.compiler.native import rp2040, thumb
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.bare_metal import BareFilter, CortexM, Rp2040
from support.random_models import agrees_with_twin, random_model

CHIPS = {
    "RP2040": (Rp2040, rp2040.TARGET),
    "M4F": (lambda: CortexM("M4"), thumb.TARGET),
    "M33": (lambda: CortexM("M33"), thumb.TARGET),
}
FORMS = [("kalman", False), ("kalman", True), ("particle", True)]
SIO = 0xD0000000
DIVIDEND, DIVISOR, QUOTIENT, REMAINDER = (SIO + offset for offset in (0x68, 0x6C, 0x70, 0x74))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("chip", CHIPS)
def test_random_models_agree_with_the_twin(chip, seed, tmp_path):
    processor, target = CHIPS[chip]
    file = random_model(seed + 10 * list(CHIPS).index(chip), tmp_path)
    agrees_with_twin(processor(), target, file, *FORMS[seed % len(FORMS)])


@pytest.mark.parametrize("chip", CHIPS)
def test_an_overflow_is_refused_with_the_state_intact(chip):
    processor, target = CHIPS[chip]
    bare = BareFilter(processor(), target, load_model("motion"), FilterSpec())
    assert bare.step([1.0], None, 0.1) and bare.step([1.5], None, 0.1)
    before = [bare[name].tolist() for name in "xUD"]
    for dt in (1e30, np.inf, np.nan):
        assert not bare.step([2.0], None, dt)
    assert [bare[name].tolist() for name in "xUD"] == before


def test_a_result_waiting_in_the_divider_survives_a_step():
    processor = Rp2040()
    bare = BareFilter(processor, rp2040.TARGET, load_model("level"), FilterSpec())
    assert bare.step([1.0], None, 0.1)
    processor.chip.write_uint32(DIVIDEND, 1000)
    processor.chip.write_uint32(DIVISOR, 7)
    assert bare.step([2.0], None, 0.1)
    assert 1 < bare["x"][0] < 2
    assert [processor.chip.read_uint32(at) for at in (REMAINDER, QUOTIENT)] == [6, 142]
