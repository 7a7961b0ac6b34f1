"""The compiled fixed-gain filter."""

from microbayes.fixedgain import FixedGainFilter
from microbayes.model import Model, copy_of
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.kernels.kalman import GaussianKernel, TracedGaussian
from microbayes_host.twin.steady import SteadyState


class TracedFixedGain(TracedGaussian, FixedGainFilter):
    def __init__(self, kernel: "FixedGainKernel", b: Builder) -> None:
        super().__init__(kernel, b)
        self._K, self._S = kernel.steady.K.tolist(), kernel.steady.S.diagonal().tolist()
        self.P = kernel.steady.P.tolist()

    def check_settings(self) -> None:
        """No setting reaches a variance."""


class FixedGainKernel(GaussianKernel):
    filter_class = TracedFixedGain

    def __init__(self, model: Model, epsilon: float, steady: SteadyState) -> None:
        model = copy_of(model)
        model.dt, self.steady = steady.dt, steady
        super().__init__(model, epsilon)

    def settable(self) -> dict[str, float]:
        """The gain holds for one set of parameters."""
        return {}
