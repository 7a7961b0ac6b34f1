"""Gathers the findings into one verdict, for the console, the report and --json."""

from dataclasses import dataclass

import numpy as np

from microbayes_host.trust import compass, readings, states
from microbayes_host.trust.evidence import Evidence

_EXAMINERS = (
    states.not_numbers,
    readings.refusals,
    compass.ignored_compass,
    readings.sensors,
    readings.out_of_range,
    readings.being_lost,
    states.beyond_float32,
    states.against_truth,
)


@dataclass(frozen=True)
class Trust:
    distrust: tuple[str, ...]  # each reason names the state or sensor, the rows and the cure
    hints: tuple[str, ...]
    is_tested: bool = True  # by enough readings

    @property
    def trusted(self) -> bool:
        return not self.distrust

    @property
    def headline(self) -> str:
        if not self.trusted:
            return "Do not trust this estimate."
        if self.is_tested:
            return "The estimate can be trusted."
        return "Nothing speaks against the estimate, but there are too few readings to test it."


def weigh(evidence: Evidence) -> Trust:
    if not len(evidence.estimates.x):
        return Trust(("No step was completed.",), ())
    with np.errstate(all="ignore"):
        findings = [finding for examine in _EXAMINERS for finding in examine(evidence)]
    return Trust(
        tuple(finding.text for finding in findings if finding.is_grave),
        tuple(finding.text for finding in findings if not finding.is_grave),
        int(np.count_nonzero(evidence.estimates.outcomes)) >= readings.FEWEST,
    )
