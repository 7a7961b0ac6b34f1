"""Run with: pytest examples/hardware_in_the_loop --microbayes-device=auto"""

import pytest


@pytest.mark.parametrize("engine", ["plain", "unrolled"])
def test_the_board_agrees_with_the_twin(microbayes_check, engine):
    # With no model and no log, it replays the bundled tilt recording.
    microbayes_check(engine=engine)


def test_a_step_fits_a_loop_of_50_hz(microbayes_check):
    microbayes_check(max_us_per_step=20_000)


def test_the_board_has_memory_to_spare(microbayes_device):
    free = microbayes_device.execute("import gc; gc.collect(); print(gc.mem_free())")
    assert int(free) > 50_000
