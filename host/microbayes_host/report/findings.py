"""A result's verdicts and facts, in words."""

from typing import NamedTuple

import numpy as np

from microbayes_host.checking.check import CheckResult
from microbayes_host.errors import InputError
from microbayes_host.models.loading import model_errors
from microbayes_host.report import console as descriptions
from microbayes_host.running.results import Result
from microbayes_host.tuning.diagnosis import Diagnosis, diagnose
from microbayes_host.tuning.innovations import Innovations, Runner, table_of


class Verdict(NamedTuple):
    good: bool | None
    headline: str
    details: list[str]


def examine(result: Result) -> tuple[Innovations, Diagnosis]:
    """The Kalman filter's innovations, whichever filter gave the result."""
    if not result.steps:
        raise InputError("No step was completed, so there is nothing to show.")
    model = result.model.model
    if model.filter == "particle" or result.filter.kind == "auto":  # no Kalman filter is like it
        nothing = np.zeros((result.steps, len(model.readings)))
        return Innovations(nothing, nothing, nothing), Diagnosis(())
    table = table_of(result.rows, model.gate or 0)[: result.steps]
    with model_errors(f"The model {result.model.name} failed"):
        found = Runner(result.model).run(table, {})
    return found, diagnose(model, found)


def board_verdict(result: Result) -> Verdict:
    if not isinstance(result, CheckResult):
        advice = "This is the twin alone. microbayes check compares a board with it."
        return Verdict(None, "No board was checked.", [advice])
    details = [descriptions.verdict(result), f"Device: {result.device.name}."]
    if result.passed:
        return Verdict(True, "The board agrees with the twin.", details)
    if result.difference is None:
        return Verdict(None, "The check did not finish.", details)
    return Verdict(False, "The board does not agree with the twin.", details)


def trust_verdict(result: Result) -> Verdict:
    trust = result.trust
    return Verdict(trust.trusted, trust.headline, [*trust.distrust, *trust.hints])
