"""`mpremote mip install` from package.json."""

import functools
import io
import json
import runpy
import threading
from contextlib import contextmanager
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from support.desk import ROOT, STOCK, board_url, mpremote
from support.serial_board import SerialBoard

URLS = json.loads((ROOT / "package.json").read_text())["urls"]
USE = """
from microbayes import KalmanFilter, ParticleFilter, state
from microbayes_models.level import model
for f in KalmanFilter(model), ParticleFilter(model, 5):
    f.step(3.0)
    print(round(f.x[0], 3), state.restore(f, state.save(f)))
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
def test_stock_firmware_has_the_memory_to_compile_what_mip_installs(kind):
    modules = [place[:-3].replace("/", ".") for place, _ in URLS if "ulab" not in place]
    each_alone = f"""
import sys
for name in {[name for name in modules if "__init__" not in name]}:
    __import__(name)
    sys.modules.clear()
"""
    with board_url(kind) as url:
        mpremote(url, "mip", "install", ROOT / "package.json")
        assert mpremote(url, "exec", USE).split() == ["3.0", "True"] * 2
        if kind != "pico":  # it has the most memory, and its emulator is slow
            mpremote(url, "exec", each_alone)
