"""What is known of a load that follows a cycle: the phase, and the rate of late."""

import math

from qenvs.engine.layout import System
from qenvs.engine.records import dispatcher_of
from qenvs.jit import apart, inline

#: The time constants of the two measured rates, in periods.
_QUICK, _SLOW = 1 / 64, 1 / 8


@inline
def phase(system: System, env: int) -> tuple[float, float]:
    """Its sine and cosine; both 0 if the rate follows no cycle."""
    if not system.meters.period:
        return 0.0, 0.0
    angle = 2 * math.pi * (system.tallies[env].elapsed / system.meters.period % 1)
    return math.sin(angle), math.cos(angle)


@inline
def measured_rates(system: System, env: int) -> tuple[float, float]:
    if not system.meters_rate:
        return 1.0, 1.0
    meter = system.meters.each[env, dispatcher_of(system, env)]
    return meter.quick, meter.slow


@inline
def _faded(rate: float, gap: float, since: float, memory: float) -> float:
    return (rate + gap / memory) * math.exp(-since / memory)


@apart
def note_rate(system: System, env: int, dispatcher: int) -> None:
    """A job has arrived. It counts only from the next on, which keeps the rates unbiased."""
    meters, now = system.meters, system.tallies[env].elapsed
    meter = meters.each[env, dispatcher]
    if meter.last >= 0:
        meter.quick = _faded(meter.quick, meters.gap, now - meter.last, _QUICK * meters.period)
        meter.slow = _faded(meter.slow, meters.gap, now - meter.last, _SLOW * meters.period)
    meter.last = now
