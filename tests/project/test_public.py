"""A program written against a release keeps working."""

import json
import runpy

from support.as_a_user import ROOT

TOOL = runpy.run_path(str(ROOT / "tools/pin_public.py"))
PINNED = set(json.loads(TOOL["PINNED"].read_text()))


def test_nothing_public_has_gone_or_moved():
    assert PINNED - TOOL["public_names"]() == set()


def test_everything_public_is_pinned():
    assert TOOL["public_names"]() - PINNED == set(), "run python tools/pin_public.py"
