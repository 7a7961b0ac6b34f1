"""The files that a command can write from a result: a table, a report and a picture."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from microbayes_host.cli.options import Command, out_option
from microbayes_host.errors import InputError
from microbayes_host.files.output import PathLike, check_output, plot_format
from microbayes_host.running.results import Result

if TYPE_CHECKING:
    from microbayes_host.tuning.result import Tuning


@dataclass(frozen=True)
class Outputs:
    out: str | None
    report: str | None
    plot: str | None

    def __bool__(self) -> bool:
        return bool(self.out or self.report or self.plot)

    def prepare(self, inputs: Sequence[PathLike], *others: str | None) -> None:
        """Refuse a bad path before long work. `others` are the command's further outputs."""
        paths = [path for path in (self.out, self.report, self.plot, *others) if path]
        places = [Path(path).resolve() for path in paths]
        for path, place in zip(paths, places, strict=True):
            check_output(path, inputs)
            if places.count(place) > 1:
                raise InputError(f"Two outputs would go to {path}. Give each a name of its own.")
        if self.plot:
            plot_format(self.plot)

    def write(self, result: Result, logs: Sequence[str], tuning: "Tuning | None" = None) -> None:
        if self.out:
            result.save(self.out, logs)
        if self.report or self.plot:
            from microbayes_host import report  # slow to import

            if self.report:
                report.write_report(result, self.report, logs, tuning=tuning)
            if self.plot:
                report.write_plot(result, self.plot, logs)


def output_options(command: Command) -> Command:
    """Add the options to a command, which gets them as the keyword argument `outputs`."""

    @out_option
    @click.option("--report", metavar="FILE.html", help="Write a page with verdicts and charts.")
    @click.option("--plot", metavar="FILE.png", help="Draw a still picture: .png, .svg or .pdf.")
    @functools.wraps(command)
    def gathered(out: str | None, report: str | None, plot: str | None, **keywords: object) -> None:
        return command(outputs=Outputs(out, report, plot), **keywords)

    return gathered
