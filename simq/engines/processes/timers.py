"""SimPy events that keep the tie rule.

SimPy orders events by (time, priority, order of scheduling), and its own have priority 0 or 1. So
at each instant the queue's timers come after anything that is merely being set in motion, and in
the order below.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import simpy

# A completion adds its server's number to its priority, a retrial its customer's.
_BAND = 2**56
COMPLETION = 1 * _BAND
ABANDONMENT = 2 * _BAND
RETRIAL = 3 * _BAND
ARRIVAL = 4 * _BAND


class Timer(simpy.Event):
    """A `simpy.Timeout` with a priority."""

    def __init__(self, env: simpy.Environment, delay: float, priority: int, value: object = None) -> None:
        self.env = env
        self.callbacks = []
        self._ok, self._value = True, value
        env.schedule(self, priority, delay)  # type: ignore[arg-type]


class Alarm:
    """Calls `ring` at a time that may be changed often.

    SimPy cannot cancel an event, and dead ones far in the future would pile up. So a new timer is
    set only when none is due in time; one that turns out to be early sets the next.
    """

    def __init__(self, env: simpy.Environment, priority: int, ring: Callable[[], None]) -> None:
        self._env, self._priority, self._ring = env, priority, ring
        self._time = math.inf
        self._timers = [math.inf]  # their times, latest first

    def set(self, time: float) -> None:
        """Ring at `time` and no earlier; infinity switches the alarm off."""
        self._time = time
        if time < self._timers[-1]:
            self._timers.append(time)
            delay = time - self._env.now  # a clock of floats may be a rounding ahead
            Timer(self._env, delay if delay > 0 else 0, self._priority).callbacks.append(self._check)

    def _check(self, _: simpy.Event) -> None:
        if self._timers.pop() == self._time:
            self._time = math.inf
            self._ring()
        else:
            self.set(self._time)
