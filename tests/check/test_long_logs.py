"""A long log's arrays go to scratch files, which changes no result."""

import errno
import mmap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from microbayes_host import check
from microbayes_host.files import spool
from support.as_a_user import microbayes


def is_in_a_file(array):
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)


def shorten(patch):
    patch.setattr(spool, "_LEAST_ROWS", 10)
    patch.setattr(spool, "_BLOCK_ROWS", 7)


@pytest.mark.parametrize("model", ["motion", "tilt", "gps", "beacons"])
def test_a_spooled_check_gives_the_same_results(model, tmp_path, monkeypatch):
    log = tmp_path / "log.csv"
    assert microbayes("simulate", model, "--steps", 40, "--out", log).exit_code == 0
    held = check(model, log, engine="plain")
    held.save(tmp_path / "held.csv")
    expected = held.summary()
    shorten(monkeypatch)
    spooled = check(model, log, engine="plain")
    spooled.save(tmp_path / "spooled.csv")
    assert (tmp_path / "spooled.csv").read_bytes() == (tmp_path / "held.csv").read_bytes()
    assert spooled.passed and expected["rms_error"]
    for name in ("steps", "counts", "worst_sd", "log_likelihood", "rms_error"):
        assert spooled.summary()[name] == pytest.approx(expected[name], rel=1e-12)
    assert spooled.us_per_step == pytest.approx(spooled.microseconds.mean())
    owners = [spooled, spooled.rows, spooled.estimates, spooled.twin, spooled.rows.plane or spooled]
    values = [value for owner in owners for value in vars(owner).values()]
    values += [*spooled.rows.truth.values(), *spooled.columns().values()]
    assert all(is_in_a_file(v) for v in values if isinstance(v, np.ndarray) and v.size)


@given(st.integers(0, 40), st.integers(0, 3), st.sampled_from(["f8", "u4", "i1", "?"]))
def test_a_copy_keeps_every_value(rows, width, dtype):
    array = np.random.default_rng(rows).integers(0, 100, (rows, width)).astype(dtype)
    with pytest.MonkeyPatch.context() as patch:
        shorten(patch)
        copy = spool.copy(array)
        assert list(spool.each_row(rows)) == list(range(rows))
        assert spool.total(copy) == array.sum()
        assert spool.largest(copy.ravel()) == array.max(initial=0)
    np.testing.assert_array_equal(copy, array, strict=True)


def test_with_a_full_disk_they_stay_in_memory(log, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    shorten(monkeypatch)
    monkeypatch.setattr(spool, "TemporaryFile", full)
    result = check("motion", log, engine="plain")
    assert result.passed and not is_in_a_file(result.estimates.x)
