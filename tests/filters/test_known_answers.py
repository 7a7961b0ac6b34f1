import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from microbayes_host.models.loading import load_model
from microbayes_host.twin.spec import FilterSpec
from support.runners import model_file

VECTORS = json.loads((Path(__file__).parents[2] / "shared_spec/vectors.json").read_text())


@pytest.mark.parametrize("vector", VECTORS, ids=[vector["name"] for vector in VECTORS])
def test_vector(runner, vector, tmp_path):
    calls = ", ".join(f"f.{call}" for call in vector["calls"])
    script = f"""
for k, values in enumerate({vector.get("particles", [])}):
    for i, value in enumerate(values):
        f.particles[k][i] = float(value)
for _ in range({vector.get("repeat", 1)}):
    returned = [{calls}]
show(returned, {", ".join(f"f.{name}" for name in vector["expect"])})
"""
    file = model_file(tmp_path, vector["model"])
    returned, *found = runner.run(file, script, FilterSpec(**vector.get("filter", {})))
    assert returned == vector.get("returns", [True] * len(returned))
    for (name, right), value in zip(vector["expect"].items(), found, strict=True):
        close = approx(np.ravel(right), rel=vector.get("relative", 2e-6), abs=1e-14)
        assert np.ravel(value) == close, name


def test_the_nile(runner, shared):
    flows = np.loadtxt(shared / "data/clean/nile.csv", delimiter=",", skiprows=1)[:, 1].tolist()
    file = load_model("level", {"q": 1469.1, "r": 15099, "level": 0, "level_sd": 1000})
    script = f"""
flows = {flows}
f.update(flows[:1])
first, rest = [f.x[0], f.P[0][0], f.log_likelihood], []
for flow in flows[1:]:
    f.step([flow], None, 1)
    rest.append(f.log_likelihood)
show(first, [f.x[0], f.P[0][0]], rest)
"""
    (*first, first_term), last, terms = runner.run(file, script)
    tolerance = 2e-6 if runner.float32 else 1e-10
    assert first == approx([1103.34065938, 14874.41126432], rel=tolerance)
    assert last == approx([798.37029261, 4032.15794181], rel=tolerance)
    assert sum(terms) == approx(-632.537695048, rel=tolerance)
    assert first_term + sum(terms) == approx(-640.989752701, rel=tolerance)
