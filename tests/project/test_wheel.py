import os
import subprocess
import sys
import zipfile

from support.as_a_user import ROOT


def test_a_bare_check_passes_from_a_built_wheel(tmp_path):
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    script = f"""
import microbayes, microbayes_host.cli, microbayes_models
for package in (microbayes, microbayes_host, microbayes_models):
    assert package.__file__.startswith({str(site)!r})
microbayes_host.cli.main(["check"])
"""
    environment = os.environ | {"PYTHONPATH": str(site)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    assert b"PASS" in printed
    assert (site / "microbayes_host/example/LICENSE.txt").is_file()
