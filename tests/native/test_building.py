"""Which engine `build` picks, and what it refuses."""

from dataclasses import replace

import pytest

from microbayes_host.compiler.build import build
from microbayes_host.compiler.native import boards
from microbayes_host.compiler.targets import board_named
from microbayes_host.errors import CompileError
from microbayes_host.twin.spec import FilterSpec


def test_native_is_the_default_only_where_it_is_proven():
    proven, unproven = build("level", "pico"), build("level", "esp32c6")
    assert (proven.engine, proven.float_bits, proven.notes) == ("native", 32, ())
    assert "def step(" in proven.source
    assert unproven.engine == "unrolled"
    assert "--engine native" in unproven.notes[0]
    assert build("level", "esp32c6", engine="native").engine == "native"
    assert build("level", "pico2").engine == build("level", "cortex-m").engine == "native"


def test_without_the_extra_the_default_is_unrolled_and_says_how_to_get_more(monkeypatch):
    monkeypatch.setattr(boards, "find_spec", lambda name: None)
    built = build("level", "pico")
    assert built.engine == "unrolled"
    assert "pip install llvmlite pyelftools" in built.notes[0]
    with pytest.raises(CompileError, match="pip install llvmlite pyelftools"):
        build("level", "pico", engine="native")


def test_a_board_with_no_target_is_refused():
    with pytest.raises(CompileError, match="pico, .*--engine unrolled"):
        build("level", "any", engine="native")


def test_too_many_particles_are_refused():
    with pytest.raises(CompileError, match=r"needs \d+ KB.*fewer particles"):
        build("level", "pico", filter=FilterSpec(kind="particle", particles=9000), engine="native")


def test_a_small_board_gets_loops():
    small = replace(board_named("pico"), heap=50_000)
    written_out, looped = (build("tilt", board, engine="native") for board in ("pico", small))
    assert len(looped.mpy) < len(written_out.mpy) - 10_000
