"""The options of `check` that save a reference and compare with one."""

import functools
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field

import click

from microbayes_host.checking.check import CheckResult
from microbayes_host.checking.reference import compare_reference, load_reference, save_reference
from microbayes_host.cli.options import Command
from microbayes_host.files.output import check_output


@dataclass(frozen=True)
class Verdict:
    passed: bool = True
    text: str = ""  # lines to print after the check's own
    summary: dict[str, object] = field(default_factory=dict)  # to merge into --json


@dataclass(frozen=True)
class ReferenceOptions:
    compare_with: str | None
    save_as: str | None

    def prepare(self, inputs: Iterable[str]) -> None:
        """Refuse a bad path before the replay."""
        if self.compare_with and self.save_as:
            raise click.UsageError("Give --reference or --save-reference, not both.")
        if self.compare_with:
            load_reference(self.compare_with)
        if self.save_as:
            check_output(self.save_as, inputs)

    def settle(self, result: CheckResult) -> Verdict:
        if self.compare_with:
            found = compare_reference(result, self.compare_with)
            summary = {"passed": found.passed, "reference": asdict(found)}
            return Verdict(found.passed, f"\n{found.message}", summary)
        if self.save_as and result.passed:
            save_reference(result, self.save_as)
            return Verdict(text=f"\nSaved the reference {self.save_as}.")
        return Verdict(text="\nNo reference was saved." if self.save_as else "")


def reference_options(command: Command) -> Command:
    """Add the options to a command, which gets them as the keyword argument `references`."""

    @click.option("--reference", metavar="FILE.json", help="Also compare with this stored run.")
    @click.option("--save-reference", metavar="FILE.json", help="Store the run, if it passes.")
    @functools.wraps(command)
    def gathered(reference: str | None, save_reference: str | None, **keywords: object) -> None:
        return command(references=ReferenceOptions(reference, save_reference), **keywords)

    return gathered
