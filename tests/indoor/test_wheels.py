"""Encoder counts that wrap, in logs and on the board."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from microbayes.wheels import Wheels
from microbayes_host import InputError, LogOptions, load_model
from microbayes_host.engines.sources import library_sources, load_sources
from microbayes_host.logs.rows import load_rows
from support.as_a_user import microbayes

BEACONS = load_model("beacons").model
WRAPPING = [65530, 65535, 4, 9], [32762, 32767, -32764, -32759], [2**32 - 6, 2**32 - 1, 4, 9]
COUNTS = [(counts[::way], 5 * way) for counts in WRAPPING for way in (1, -1)]


def write(folder, header, *columns):
    lines = [f"{k},{','.join(map(str, row))},5,0,0" for k, row in enumerate(np.transpose(columns))]
    (folder / "log.csv").write_text("\n".join([f"t,{header},range,beacon_x,beacon_y", *lines]))
    return folder / "log.csv"


def motion(path, **options):
    return load_rows(BEACONS, path, LogOptions(**options)).u


@pytest.mark.parametrize(("counts", "step"), COUNTS)
def test_a_counter_that_wraps_in_a_log(counts, step, tmp_path):
    log = write(tmp_path, "left_ticks,EncR", counts, counts)
    assert motion(log, counts_per_metre=1, track=0.2).tolist() == [[0, 0], *[[step, 0]] * 3]
    log = write(tmp_path, "distance,turn", counts, [0] * 4)
    found = motion(log, counters=["distance"], units={"distance": "mm"})
    assert found[:, 0] == approx([0, *[step / 1000] * 3])


def test_a_counter_that_wraps_on_the_board(builtin):
    load_sources(builtin, library_sources())
    for counts, step in COUNTS:
        made = "from microbayes.wheels import Wheels\nw = Wheels(1, 0.2)\n"
        printed = builtin.execute(f"{made}print([w.motion(n, n)[0] for n in {counts}])")
        assert printed.strip() == str([0.0, *[float(step)] * 3])


@given(
    st.lists(st.tuples(st.integers(-40, 40), st.integers(-40, 40)), min_size=2, max_size=30),
    st.sampled_from([8, 12, 16, 32]),
    st.booleans(),
)
def test_the_log_and_the_board_give_the_true_motion(tmp_path_factory, steps, bits, is_signed):
    offset = is_signed * 2 ** (bits - 1)
    left, right = ((np.cumsum(steps, axis=0) * (1, -1) - 20) % 2**bits - offset).T
    log = write(tmp_path_factory.mktemp("wheels"), "left,right", left, right)
    wheels = Wheels((100, -100), 0.25, bits)
    expected = [[0, 0], *([(a + b) / 200, (b - a) / 25] for a, b in steps[1:])]
    on_board = [wheels.motion(*pair) for pair in zip(left.tolist(), right.tolist(), strict=True)]
    for found in (on_board, motion(log, counts_per_metre=(100, -100), track=0.25)):
        assert np.array(found) == approx(np.array(expected))


def test_counts_over_empty_cells_are_not_lost(tmp_path):
    log = write(tmp_path, "left,right", [7, "", 17, 700], [7, 12, "", 700])
    assert motion(log, counts_per_metre=1, track=1).sum(axis=0).tolist() == [693, 0]


def test_the_way_from_an_error_to_a_run(tmp_path):
    log = write(tmp_path, "left,right", 50 * np.arange(300), -50 * np.arange(300))
    assert "--counts-per-metre N and --track" in microbayes("run", "beacons", log).output
    given = ("run", "beacons", log, "--set", "x=3", "--track", 0.2)
    assert "--counts-per-metre=500,-500" in microbayes(*given, "--counts-per-metre", 500).output
    assert microbayes(*given, "--counts-per-metre=500,-500").exit_code == 0
    with pytest.raises(InputError, match="This one has: distance, turn"):
        motion(log, counters=["range"])
