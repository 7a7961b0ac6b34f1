"""`microbayes run`: the twin alone, on a log."""

from collections.abc import Mapping
from functools import partial

from microbayes_host.logs import LogOptions
from microbayes_host.logs.rows import Logs
from microbayes_host.models.loading import ModelLike, load_model, model_errors
from microbayes_host.running import Progress
from microbayes_host.running.clouds import Clouds
from microbayes_host.running.loading import with_rows
from microbayes_host.running.results import Result, refusal_notes
from microbayes_host.twin import batch, smoother
from microbayes_host.twin.base import Filter
from microbayes_host.twin.custom import ParticleFilter
from microbayes_host.twin.spec import OWN, FilterSpec, filter_spec


def run(
    model: ModelLike,
    logs: Logs,
    *,
    filter: FilterSpec | str = OWN,
    settings: Mapping[str, float] | None = None,
    log_options: LogOptions | None = None,
    progress: Progress | None = None,
    smooth: bool = False,
) -> Result:
    """Filter a log with the twin. With `smooth`, each estimate also uses the later readings."""
    file = load_model(model, settings)
    spec = filter_spec(filter, file.model)
    file, rows = with_rows(file, logs, log_options, spec.kind)
    spec = spec.for_log(rows.dt)
    first_refusal, clouds = None, Clouds(len(rows))

    def watch(row: int, running: Filter) -> None:
        nonlocal first_refusal
        first_refusal = first_refusal or running.refusal
        if spec.kind == "particle" and isinstance(running, ParticleFilter):
            clouds.offer(row, running.particles)
        if progress:
            progress(row + 1, len(rows))

    with model_errors(f"The model {file.name} failed"):
        estimates = (smoother.smooth if smooth else partial(batch.run, pure=True))(
            file.model,
            rows.z,
            rows.u,
            rows.dt,
            filter=spec,
            starts=rows.starts,
            covariance=False,
            after_row=watch,
        )
    notes = rows.notes + refusal_notes(rows, estimates.completed, first_refusal)
    return Result(file, spec, rows, estimates, notes, clouds=clouds.kept)
