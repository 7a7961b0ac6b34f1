"""`mpremote mip install` from package.json."""

import functools
import io
import json
import runpy
import threading
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from microbayes_host import open_device
from support.as_a_user import ROOT, STOCK, board_url, mpremote, run_after_reset
from support.qemu import TOO_SMALL_FOR_THE_LIBRARY
from support.serial_board import SerialBoard

URLS = json.loads((ROOT / "package.json").read_text())["urls"]
USE = """
from microbayes import KalmanFilter, ParticleFilter, state
from microbayes_models.level import model
for f in KalmanFilter(model), ParticleFilter(model, 5):
    f.step(3.0)
    print(round(f.x[0], 3), state.restore(f, state.save(f)))
"""
IMPORT_ALONE = """
import sys
print(__import__("{}", None, None, ["*"]).__name__)
for name in list(sys.modules):
    if name.split(".")[0] in ("microbayes", "microbayes_models"):
        del sys.modules[name]
"""

# Copying is slow, and test_docs.py installs the whole list from a local path.
SOME = URLS[:1] + URLS[-1:]


class Files(SimpleHTTPRequestHandler):
    def send_head(self):
        if self.path != "/package.json":
            return super().send_head()
        self.send_response(200)
        self.end_headers()
        return io.BytesIO(json.dumps({"urls": SOME}).encode())

    def log_message(self, *_):
        pass


@contextmanager
def repository():
    handler = functools.partial(Files, directory=ROOT)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_the_list_is_complete():
    expected = runpy.run_path(str(ROOT / "tools/package_json.py"))["package_text"]()
    assert (ROOT / "package.json").read_text() == expected, "run python tools/package_json.py"


def test_mip_installs_from_a_url(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with SerialBoard() as board, repository() as url:
        mpremote(board.url, "mip", "install", "--target", board.flash, url)
        for place, source in SOME:
            assert (board.flash / place).read_bytes() == (ROOT / source).read_bytes()


@pytest.mark.parametrize("kind", STOCK)
def test_mip_installs_on_stock_firmware(kind):
    if kind in TOO_SMALL_FOR_THE_LIBRARY:
        pytest.skip("this emulated chip hangs at its 33rd file")
    with board_url(kind) as url:
        mpremote(url, "mip", "install", ROOT / "package.json")
        assert run_after_reset(url, USE).split() == ["3.0", "True"] * 2


@pytest.mark.parametrize("kind", ["esp32", "esp32c3"])  # the Pico has more memory
def test_stock_firmware_has_the_memory_to_compile_each_module(kind):
    # Read over the link, since the emulated ESP32 takes seconds to find a file in its flash.
    sources = {place: (ROOT / source).read_bytes() for place, source in URLS}
    with board_url(kind) as url, open_device(url) as device:
        device.load(sources)
        for place in sources:
            if "ulab" not in place and "__init__" not in place:
                name = place.removesuffix(".py").replace("/", ".")
                assert device.execute(IMPORT_ALONE.format(name)) == f"{name}\n"
