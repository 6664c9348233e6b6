"""The queue in SimPy: the definition that the compiled engine is held to.

The environment's clock counts ticks in Python integers, so it is exact however long the run.
"""

from __future__ import annotations

import functools
import heapq
import itertools
import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import simpy
from simpy.events import ProcessGenerator

from simq.engines import limits
from simq.engines.assignment import idle_servers, server_groups, take_at_random
from simq.engines.processes.recorder import Recorder, Visit
from simq.engines.processes.timers import ABANDONMENT, ARRIVAL, COMPLETION, RETRIAL, Alarm, Timer
from simq.engines.streams import Blocks, Streams, general_delay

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

        self._tick = streams.tick
        self._persistence = model.retrial.persistence if model.retrial else 0.0
        self._rate_of = functools.lru_cache(4096)(
            model.retrial.total_rate if model.retrial else lambda size: 0.0
        )
        self._stay_draws = numbers(streams.persistence)
        self._delays = whole_ticks(streams.retry) if general_delay(model) else None
        self._tries = 0
        self._orbit: list[Visit] = []
        self._total_rate = self._timed_rate = 0.0  # of the orbit's tries; of those being timed, per tick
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
            self._join_orbit(customer)
        else:
            self._leave_unserved(customer, "lost")
        if self.in_system + self.in_orbit > self._most_present:
            raise limits.too_many_waiting()
        self._changed()

    def _enter(self, customer: Visit) -> None:
        self.in_system += 1
        if self._idle.servers:
            self._start_service(customer, self._idle.take())
        else:
            self.waiting[customer] = None
            if self._patience is not None:
                self._limit_wait(customer, self.env.now + next(self._patience))

    def _start_service(self, customer: Visit, server: int) -> None:
        group = self._group[server]
        customer.server, customer.service = server, next(self._service_times[group])
        self.recorder.started(customer, group, self.env.now)
        # A callback: waking a process for the server would cost one more event a customer.
        Timer(self.env, customer.service, COMPLETION + server, customer).callbacks.append(self._end_service)

    def _end_service(self, completion: simpy.Event) -> None:
        customer: Any = completion.value
        self.in_system -= 1
        self.recorder.finished(customer, self.env.now)
        if self.waiting:
            self._start_service(self.waiting.popitem(last=False)[0], customer.server)
        else:
            self._idle.release(customer.server)
        self._changed()
        if self._on_exit:
            self._on_exit(customer)

    def _leave_unserved(self, customer: Visit, outcome: str) -> None:
        self.recorder.left_unserved(customer, outcome, self.env.now)
        if self._on_exit:
            self._on_exit(customer)

    def _changed(self) -> None:
        """Called after every change in the number in the system or in the orbit."""
        self.recorder.moved(self.env.now, self.in_system, self.in_orbit)
        if self._total_rate or self._timed_rate:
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
        return self._persistence == 1 or next(self._stay_draws) < self._persistence

    def _join_orbit(self, customer: Visit) -> None:
        self.in_orbit += 1
        if self._delays is None:
            self._orbit.append(customer)
            self._total_rate = self._rate_of(self.in_orbit)
        else:
            self.env.process(self._retry_after_delays(customer, self._delays))

    def _retry_after_delays(self, customer: Visit, delays: Iterator[int]) -> ProcessGenerator:
        """The process of a customer in an orbit with a general delay."""
        for delay in delays:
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
        share = 1 - self._persistence if self.in_system == self._capacity else 1.0
        rate = self._total_rate * share * self._tick
        if rate != self._timed_rate:
            self._timed_rate = rate
            delay = next(self._retry_draws) / rate if rate else math.inf
            self._next_retry.set(self.env.now + math.floor(delay) + 1 if delay < math.inf else delay)

    def _retry_at_random(self) -> None:
        self._total_rate, self._timed_rate = self._rate_of(self.in_orbit - 1), 0.0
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
