import os
import shutil

import numpy as np
import pytest

from microbayes_host import check
from microbayes_host.logs import write_csv

# Without these, Chromium calls home when it starts.
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in [*QUIET.split(), profile, "--window-size=1200,1000", *["--no-sandbox"] * is_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        opened.command_executor.client_config.timeout = 600  # for a busy machine
        yield opened


@pytest.fixture(scope="session")
def log(tmp_path_factory):
    """For `level` with its defaults. Row 100, on line 102, is an outlier."""
    steps, noise = np.random.default_rng(0).normal(size=(2, 300))
    truth = 1e4 + np.cumsum(steps) * 0.1
    value = truth + noise + 1e6 * (np.arange(300) == 100)
    path = tmp_path_factory.mktemp("logs") / "walk.csv"
    write_csv(path, {"t": np.arange(300), "value": value, "true_level": truth})
    return path


@pytest.fixture(scope="session")
def checked(log):
    return check("level", log)
