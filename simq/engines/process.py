"""The queue as SimPy processes: the definition that the compiled engine is held to.

The environment's clock counts ticks in Python integers, so it is exact however long the run.
"""

from __future__ import annotations

import heapq
import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import simpy
from simpy.events import ProcessGenerator

from simq.engines import limits
from simq.engines.assignment import idle_servers, server_groups, take_at_random
from simq.engines.recorder import Recorder, Visit
from simq.engines.streams import Blocks, Streams, general_delay
from simq.engines.timers import ABANDONMENT, ARRIVAL, COMPLETION, RETRIAL, Alarm, Timer

if TYPE_CHECKING:
    from simq.model.queue import Model


class Queue:
    """Servers, waiting room and orbit. `arrive` brings a customer; `on_exit` hears of each that leaves."""

    def __init__(
        self,
        env: simpy.Environment,
        model: Model,
        streams: Streams,
        recorder: Recorder,
        on_exit: Callable[[Visit], None] | None = None,
    ) -> None:
        self.env, self.recorder, self._on_exit = env, recorder, on_exit
        self.arrivals = self.in_system = self.in_orbit = 0
        self.waiting: OrderedDict[Visit, None] = OrderedDict()
        self._capacity = model.capacity
        self._most_present = model.server_count + limits.MAX_WAITING
        self._idle = idle_servers(model, numbers(streams.assignment))
        self._group = [group for group, _ in server_groups(model)]
        self._service_times = [whole_ticks(blocks) for blocks in streams.services]

        self._patience = whole_ticks(streams.patience) if model.patience else None
        self._deadlines: list[tuple[float, int, Visit]] = []
        self._impatience = Alarm(env, ABANDONMENT, self._abandon)

        self._retrial, self._tick = model.retrial, streams.tick
        self._stay_draws = numbers(streams.persistence)
        self._delays = whole_ticks(streams.retry) if general_delay(model) else None
        self._tries = 0
        self._orbit_has_rate = model.retrial is not None and self._delays is None
        self._orbit: list[Visit] = []
        self._orbit_rate = 0.0
        self._retry_draws, self._orbit_draws = numbers(streams.retry), numbers(streams.orbit_choice)
        self._next_retry = Alarm(env, RETRIAL, self._retry_at_random)

    def feed(self, gaps: Iterator[int]) -> ProcessGenerator:
        """A process that brings a customer after each gap."""
        for gap in gaps:
            yield Timer(self.env, gap, ARRIVAL)
            self.arrive()

    def arrive(self, tag: object = None) -> None:
        self.arrivals += 1
        customer = Visit(self.arrivals, self.env.now, self.in_system == self._capacity, tag)
        self.recorder.arrived(customer, self.in_system)
        if not customer.blocked:
            self._enter(customer)
        elif self._stays():
            self.in_orbit += 1
            if self._orbit_has_rate:
                self._orbit.append(customer)
            else:
                self.env.process(self._retry_after_delays(customer))
        else:
            self._leave_unserved(customer, "lost")
        if self.in_system + self.in_orbit > self._most_present:
            raise limits.too_many_waiting()
        self._changed()

    def _enter(self, customer: Visit) -> None:
        self.in_system += 1
        if self._idle.servers:
            self.env.process(self._work(self._idle.take(), customer))
        else:
            self.waiting[customer] = None
            if self._patience is not None:
                self._limit_wait(customer, self.env.now + next(self._patience))

    def _work(self, server: int, customer: Visit) -> ProcessGenerator:
        """A server's process, from the customer who finds it idle until nobody is waiting."""
        env, recorder, group = self.env, self.recorder, self._group[server]
        recorder.busy_changed(env.now, group, +1)
        while True:
            customer.server, customer.service = server, next(self._service_times[group])
            recorder.settled(customer, "served", env.now)
            yield Timer(env, customer.service, COMPLETION + server)
            self.in_system -= 1
            recorder.segment.completions += 1
            self._changed()
            if self._on_exit:
                self._on_exit(customer)
            if not self.waiting:
                break
            customer, _ = self.waiting.popitem(last=False)
        recorder.busy_changed(env.now, group, -1)
        self._idle.release(server)

    def _leave_unserved(self, customer: Visit, outcome: str) -> None:
        self.recorder.settled(customer, outcome, self.env.now)
        if self._on_exit:
            self._on_exit(customer)

    def _changed(self) -> None:
        """Called after every change in the number in the system or in the orbit."""
        self.recorder.moved(self.env.now, self.in_system, self.in_orbit)
        if self._orbit_has_rate:
            self._time_next_retry()

    # Patience

    def _limit_wait(self, customer: Visit, deadline: float) -> None:
        if len(self._deadlines) > 2 * len(self.waiting) + 100:  # most are of customers since served
            self._deadlines = sorted(entry for entry in self._deadlines if entry[-1] in self.waiting)
        heapq.heappush(self._deadlines, (deadline, customer.number, customer))
        self._impatience.set(self._deadlines[0][0])

    def _abandon(self) -> None:
        *_, customer = heapq.heappop(self._deadlines)
        if self._deadlines:
            self._impatience.set(self._deadlines[0][0])
        if customer in self.waiting:
            del self.waiting[customer]
            self.in_system -= 1
            self._changed()
            self._leave_unserved(customer, "abandoned")

    # The orbit

    def _stays(self) -> bool:
        """Whether a blocked customer will try again."""
        if self._retrial is None:
            return False
        return self._retrial.persistence == 1 or next(self._stay_draws) < self._retrial.persistence

    def _retry_after_delays(self, customer: Visit) -> ProcessGenerator:
        """The process of a customer in an orbit with a general delay."""
        for delay in self._delays or ():
            yield Timer(self.env, delay, RETRIAL + customer.number)
            self._tries += 1
            limits.check_tries(self._tries, self.arrivals)
            if self.in_system != self._capacity or not self._stays():
                break
        self._leave_orbit(customer)

    def _time_next_retry(self) -> None:
        """Time the next try that will change something, in an orbit with a rate.

        While the system is full those are the tries after which the customer gives up. Exponential
        times have no memory, so the time can be drawn afresh whenever the rate changes.
        """
        assert self._retrial is not None
        share = 1 - self._retrial.persistence if self.in_system == self._capacity else 1.0
        rate = self._retrial.total_rate(self.in_orbit) * share * self._tick
        if rate != self._orbit_rate:
            self._orbit_rate = rate
            delay = next(self._retry_draws) / rate if rate else math.inf
            self._next_retry.set(self.env.now + math.floor(delay) + 1 if delay < math.inf else delay)

    def _retry_at_random(self) -> None:
        self._orbit_rate = 0.0
        self._leave_orbit(take_at_random(self._orbit, next(self._orbit_draws)))

    def _leave_orbit(self, customer: Visit) -> None:
        self.in_orbit -= 1
        if self.in_system == self._capacity:
            self._leave_unserved(customer, "lost")
        else:
            self._enter(customer)
        self._changed()


def numbers(blocks: Blocks) -> Iterator[float]:
    """A stream's draws, one at a time."""
    return itertools.chain.from_iterable(block.tolist() for block in blocks)


def whole_ticks(blocks: Blocks) -> Iterator[int]:
    return map(int, numbers(blocks))
