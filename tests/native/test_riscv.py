"""The RISC-V target's code with no firmware, against the twin."""

import pytest

from microbayes_host.compiler.build import build
from microbayes_host.compiler.native.riscv import TARGET
from support.random_models import agrees_with_twin, random_model
from support.riscv import RiscV


@pytest.mark.parametrize("seed", range(40, 43))
@pytest.mark.parametrize(
    ("kind", "looped"), [("kalman", False), ("kalman", True), ("particle", True)]
)
def test_random_models_agree_with_the_twin(kind, looped, seed, tmp_path):
    agrees_with_twin(RiscV(), TARGET, random_model(seed, tmp_path), kind, looped)


def test_every_riscv_board_takes_the_same_module():
    boards = ("esp32c3", "esp32c6", "pico2-riscv")
    assert len({build("level", board, engine="native").mpy for board in boards}) == 1


@pytest.mark.parametrize(
    ("board", "engine"),
    [("esp32c3", "native"), ("esp32c6", "unrolled"), ("pico2-riscv", "unrolled")],
)
def test_native_is_the_default_only_where_it_ran_under_firmware(board, engine):
    assert build("level", board).engine == engine
