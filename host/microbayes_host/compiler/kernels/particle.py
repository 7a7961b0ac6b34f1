"""The compiled particle filter: the board's own, on a compiled cloud."""

from typing import Any

from microbayes.custom import CustomParticleFilter, keeps_apart
from microbayes.model import Model
from microbayes.particle import NOT_PRECISE
from microbayes.resampling import SCHEMES
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.program import Program
from microbayes_host.compiler.kernels.base import Kernel, TracedFilter, stored
from microbayes_host.compiler.kernels.cloud import (
    LOG_EVIDENCE,
    LOG_LIKELIHOOD,
    THRESHOLD,
    CloudLoops,
)
from microbayes_host.compiler.kernels.proposals import TracedProposal
from microbayes_host.compiler.kernels.traced_cloud import TracedCloud
from microbayes_host.errors import CompileError
from microbayes_host.twin.spec import FilterSpec


class TracedParticle(TracedFilter, CustomParticleFilter):
    kernel: "ParticleKernel"
    threshold = stored(lambda kernel: kernel.loops.summary, THRESHOLD)
    log_likelihood = stored(lambda kernel: kernel.loops.summary, LOG_LIKELIHOOD)
    log_evidence = stored(lambda kernel: kernel.loops.summary, LOG_EVIDENCE)

    def __init__(self, kernel: "ParticleKernel", b: Builder) -> None:
        super().__init__(kernel, b)
        spec = kernel.spec
        self.n, self.roughening, self._scheme = (
            spec.particles,
            spec.roughening,
            SCHEMES[spec.resampler],
        )
        proposal = kernel.proposal and kernel.proposal.within(b)
        # These have the calls of the board's cloud and proposal.
        vars(self).update(_cloud=TracedCloud(kernel.loops, b), _proposal=proposal)
        self._keeps_apart = keeps_apart(kernel.model, spec.roughening, bool(proposal))

    def reset(self) -> None:
        super().reset()
        loops = self.kernel.loops
        self.model.x, P = self.prior()
        vars(self.model)["prior"] = lambda: P
        with self.b.loop(0, 16):  # as microbayes.draws.Generator does with its seed
            loops.next_word(self.b)
        self.interpret(CustomParticleFilter._populate)
        self.interpret(CustomParticleFilter._confine)
        self.kernel.call(self.b, loops.find_mean)
        self.b.copy(self.kernel.x, loops.mean)
        self.log_likelihood = self.log_evidence = 0.0

    def find_covariance(self) -> None:
        self.b.copy(self.kernel.loops.mean, self.kernel.x)
        self.kernel.call(self.b, self.kernel.loops.find_covariance)

    def _column(self, k: int) -> Any:
        self.find_covariance()
        places = [sorted((i, k)) for i in range(len(self.model.states))]
        return [self.b[self.kernel.loops.P][high * (high + 1) // 2 + low] for low, high in places]


class ParticleKernel(Kernel):
    filter_class = TracedParticle

    def __init__(self, model: Model, epsilon: float, spec: FilterSpec, looped: bool) -> None:
        if model.precise:
            raise CompileError(f"The model cannot be compiled: {NOT_PRECISE}.")
        super().__init__(model, epsilon)
        self.spec = spec
        self.loops = CloudLoops(self, spec.particles, spec.threshold, looped)
        by_model = spec.proposal == "model" and any(sensor.proposal for sensor in model.sensors)
        guided = by_model or spec.proposal == "optimal"
        self.proposal = TracedProposal(self.loops, optimal=not by_model) if guided else None

    def program(self) -> Program:
        self.public("covariance", TracedParticle.find_covariance)
        return super().program()
