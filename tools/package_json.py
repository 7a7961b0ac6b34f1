"""Writes package.json, the list of files that `mpremote mip install` copies to a board."""

import json
from importlib.metadata import version
from pathlib import Path

from microbayes_host.engines.sources import HOST_ONLY

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("firmware/microbayes", "shared_spec/microbayes_models")


def package_text() -> str:
    """Sources are relative, so that one file serves a checkout and any repository's URL."""
    pairs = [
        [path.relative_to((ROOT / package).parent).as_posix(), path.relative_to(ROOT).as_posix()]
        for package in PACKAGES
        for path in sorted((ROOT / package).rglob("*.py"))
        if path.name not in HOST_ONLY
    ]
    urls = ",\n".join(f"    {json.dumps(pair)}" for pair in pairs)
    return f'{{\n  "version": "{version("microbayes")}",\n  "urls": [\n{urls}\n  ]\n}}\n'


if __name__ == "__main__":
    (ROOT / "package.json").write_text(package_text(), encoding="utf-8")
