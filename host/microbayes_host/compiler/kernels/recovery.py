"""Moves a cloud onto a reading that was rejected too often: microbayes.recovery, compiled."""

from collections.abc import Sequence

from microbayes import ud
from microbayes.base import RECOVERED, Call
from microbayes.draws import UNIT
from microbayes.model import Sensor
from microbayes_host.compiler.ir.builder import Builder
from microbayes_host.compiler.ir.symbols import Number, as_condition, as_vector
from microbayes_host.compiler.kernels.base import Kernel
from microbayes_host.compiler.kernels.cloud import CloudLoops
from microbayes_host.compiler.tracing.model import TracedModel


class Recovery:
    def __init__(self, kernel: Kernel, cloud: CloudLoops) -> None:
        self.kernel, self.cloud = kernel, cloud
        self.steps = kernel.array("probe_steps", "f", len(kernel.model.states))
        self.changes = kernel.array("probe_changes", "f", len(kernel.model.states))

    def move_cloud(
        self, b: Builder, model: TracedModel, call: Call, sensor: Sensor, outcomes: Sequence[Number]
    ) -> None:
        """In one loop over the sensor's readings."""

        kernel = self.kernel

        def pick(j: Number, values: Sequence[Number]) -> Number:
            chosen = values[0]
            for other, value in enumerate(values[1:], 1):
                chosen = b.select(j == other, value, chosen)
            return chosen

        def difference(j: Number, value: Number) -> Number:
            is_angle = pick(j, [name in kernel.model.angles for name in sensor.readings])
            return b.choose(as_condition(is_angle), lambda: b.math.wrap(value), value)

        cloud, known, size = self.cloud, call.known(sensor), len(kernel.model.states)
        with (
            b.loop(0, len(sensor.readings), name="j") as j,
            b.when(pick(j, [outcomes[k] for k in sensor.places]) == RECOVERED),
        ):
            b.comment("Move the cloud onto a reading that was rejected too often.")
            kernel.call(b, cloud.find_mean)
            kernel.call(b, cloud.find_covariance)
            expected = pick(j, model.expect(sensor, as_vector(b[cloud.mean]), known))
            total = b.cell(ud.TINY, "total")
            with b.loop(0, size, name="k") as k:
                centre, variance = b[cloud.mean][k], b[cloud.P][k * (k + 3) >> 1]
                b[self.steps][k] = step = b.math.sqrt(variance) + 1e-4 * abs(centre) + 1e-9
                b[cloud.mean][k] = centre + step
                probed = pick(j, model.expect(sensor, as_vector(b[cloud.mean]), known))
                b[cloud.mean][k] = centre
                b[self.changes][k] = change = difference(j, probed - expected)
                total.value += change * change
            R = model.reading_noise(sensor, known)
            blur = b.math.sqrt(pick(j, [row[i] for i, row in enumerate(R)])) * (1 / UNIT)
            innovation = difference(j, pick(j, [call.z[k] for k in sensor.places]) - expected)
            gains = [b[self.steps][k] * b[self.changes][k] / total.value for k in range(size)]
            with cloud.loop_with_noise(b, 1) as (i, draw):
                target = innovation + draw([(0, blur)])
                for array, gain in zip(cloud.states, gains, strict=True):
                    b[array][i] += gain * target
