"""Watches a sensor that has its own `misfit` or `restart`. Its record is its first reading's."""

from microbayes.base import RECOVERED, REJECTED
from microbayes.domain import attempt, require_finite
from microbayes.health import PROBATION

if False:  # for the type checker; MicroPython keeps nothing of this block
    from microbayes.base import Call, Filter
    from microbayes.health import Health
    from microbayes.model import Model, Sensor

# A source that fits vouches for the estimate against this many misfits of one other source.
VOUCHES = 30.0
# A smaller misfit, which noise often gives, makes no suspect of its source.
SUSPICIOUS = 0.75


def review(health: "Health", f: "Filter", call: "Call", sensor: "Sensor") -> None:
    k, patience = sensor.first, f.model.patience
    if call.predicting:
        attempt(_wait, health, f.model, call, sensor)
    if not (call.has_readings(sensor) and call.has_all(sensor.known_at)):
        return
    attempt(_note_misfit, health, f, call, sensor)
    health.waited[k] = 0.0
    is_due = health.strikes[k] > (patience if health.jump[k] > 0 else 2 * patience)
    if sensor.restart and (is_due or call.started):
        if not attempt(_restart, f, call, sensor, is_due):
            # A reading that is no good for a restart was no good for the start either.
            give_up(health, k, patience)
        elif is_due:
            health.note_restart(k, 1.0)
            # One restart may not be enough, so the next comes soon.
            health.strikes[k] = 0.5 * patience
            for place in sensor.places:
                call.outcomes[place] = RECOVERED


def passed(model: "Model", call: "Call", sensor: "Sensor") -> float:
    """What a step's motion adds to the wait for a reading: seconds, or the sensor's `novelty`."""
    return model.evaluate(sensor.novelty, call.u, call.dt) if sensor.novelty else call.dt


def _wait(health: "Health", model: "Model", call: "Call", sensor: "Sensor") -> None:
    health.waited[sensor.first] += passed(model, call, sensor)


def give_up(health: "Health", k: int, patience: float) -> None:
    health.strikes[k], health.probation[k] = 4 * patience + 2, PROBATION


def _note_misfit(health: "Health", f: "Filter", call: "Call", sensor: "Sensor") -> None:
    k, model, known = sensor.first, f.model, call.known(sensor)
    if sensor.misfit:
        given = list(f.x), call.readings(sensor), known, health.waited[k]
        misfit = model.evaluate(sensor.misfit, *given)
        require_finite(misfit)
    else:
        misfit = 1.0 if any(call.outcomes[j] == REJECTED for j in sensor.places) else -1.0
    if sensor.has_sources and _is_one_dead_source(health, k, source_of(known), misfit):
        return
    if misfit > 0 or health.strikes[k] > 0 or health.probation[k]:
        strikes = min(max(health.strikes[k] + misfit, 0.0), 4 * model.patience + 2)
        health.strikes[k] = strikes
        if strikes > model.patience:
            health.probation[k] = PROBATION
        elif misfit < 0:
            health.serve_probation(k)


def source_of(known: "list[float]") -> float:
    """One number that tells apart, say, the beacons at different places."""
    source = known[0]
    for value in known[1:]:
        source = 1.6180339 * source + value
    return source


def _is_one_dead_source(health: "Health", k: int, source: float, misfit: float) -> bool:
    if misfit <= 0:
        health.witness[k], health.vouches[k] = source, VOUCHES
        return False
    if misfit < SUSPICIOUS:
        return False
    is_alone = source == health.suspect[k] and source != health.witness[k]
    health.suspect[k] = source
    health.vouches[k] = max(health.vouches[k] - 1, 0.0)
    return is_alone and health.vouches[k] > 0


def _restart(f: "Filter", call: "Call", sensor: "Sensor", is_due: bool) -> None:
    given = list(f.x), call.readings(sensor), call.known(sensor)
    x, variances = f.model.evaluate(restarted, f.model.states, sensor, *given)
    require_finite(*(x + variances))
    if is_due:
        f._start_again(x, variances)


def restarted(
    states: "tuple[str, ...]", sensor: "Sensor", x: "list[float]", *others: object
) -> "tuple[list[float], list[float]]":
    """What `restart` gives, as a state and the variances to add. NaN if it declines."""
    assert sensor.restart
    named = sensor.restart(list(x), *others)
    if named is None:
        return [float("nan")] * len(x), [0.0] * len(x)
    pairs = [named.get(name, (value, 0.0)) for name, value in zip(states, x)]
    return [pair[0] for pair in pairs], [abs(pair[1]) for pair in pairs]
