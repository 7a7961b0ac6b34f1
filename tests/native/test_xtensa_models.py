"""Whole filters as Xtensa code with no firmware, against the twin."""

import numpy as np
import pytest

from microbayes_host.compiler.native.xtensa import TARGET
from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.bare_metal import BareFilter
from support.random_models import agrees_with_twin, random_model
from support.xtensa import Xtensa


@pytest.mark.parametrize("seed", range(40, 45))
@pytest.mark.parametrize("form", [("kalman", False), ("kalman", True), ("particle", True)], ids=str)
def test_random_models_agree_with_the_twin(form, seed, tmp_path):
    with Xtensa() as processor:
        agrees_with_twin(processor, TARGET, random_model(seed, tmp_path), *form)


@pytest.mark.parametrize("dt", [1e30, np.inf, np.nan])
def test_a_step_that_is_not_finite_is_refused(dt):
    with Xtensa() as processor:
        bare = BareFilter(processor, TARGET, load_model("motion"), FilterSpec())
        assert bare.step([1.0], None, 0.1)
        assert not bare.step([2.0], None, dt)
        assert bare["x"].tolist() == [1, 0]
