import numpy as np
import pytest


@pytest.fixture
def log(tmp_path, monkeypatch):
    """A swinging position, with an outlier and a gap, as log.csv in the working folder."""
    monkeypatch.chdir(tmp_path)
    t = np.arange(60) / 10
    truth = 3 * np.sin(t)
    readings = [f"{value:.4f}" for value in truth + np.random.default_rng(1).normal(0, 0.1, 60)]
    readings[40], readings[45] = "50", ""
    rows = [f"{a:.1f},{b},{c:.4f}" for a, b, c in zip(t, readings, truth, strict=True)]
    (tmp_path / "log.csv").write_text("\n".join(["t,position,true_position", *rows]) + "\n")
    return "log.csv"
