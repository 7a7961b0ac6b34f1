"""Draws the README's picture: `motion`, tuned on a real UWB log and then checked."""

import argparse
from pathlib import Path

from PIL import Image

from microbayes_host.checking.check import check
from microbayes_host.report import write_plot
from microbayes_host.tuning.fit import tune

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "uwb_range.png"
CREDIT = "UWB ranges and RTK truth: ADIP laboratory, Hanyang University (Apache-2.0)"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", help="uwb_range.csv, with the columns t, position, true_position")
    log = parser.parse_args().log
    write_plot(check(tune("motion", log).model, log), PICTURE, [log], caption=CREDIT)
    # A palette makes the file smaller.
    with Image.open(PICTURE) as picture:
        small = picture.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(PICTURE, optimize=True)


if __name__ == "__main__":
    main()
