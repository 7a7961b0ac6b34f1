import numpy as np
import pytest

from microbayes_host.logs import write_csv


@pytest.fixture
def log_of(tmp_path):
    """Writes columns to a log. Without `t`, the rows are a second apart."""

    def write(**columns):
        rows = len(next(iter(columns.values())))
        write_csv(tmp_path / "log.csv", {"t": np.arange(rows)} | columns)
        return tmp_path / "log.csv"

    return write


@pytest.fixture(scope="session")
def walk():
    """Readings of a random walk: the `level` model, one step a second."""

    def simulate(q, r, rows=1000, seed=0):
        steps, noise = np.random.default_rng(seed).normal(size=(2, rows))
        return np.cumsum(steps) * q**0.5 + noise * r**0.5

    return simulate


@pytest.fixture
def model_of(tmp_path):
    def write(expression):
        imports = "from math import *\n"
        imports += "from microbayes import ContinuousModel, LinearModel, Model, Sensor\n"
        (tmp_path / "mine.py").write_text(f"{imports}model = {expression}\n")
        return tmp_path / "mine.py"

    return write
