"""Drive the SimPy queue through one replication."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import simpy
from simpy.core import EmptySchedule
from simpy.events import ProcessGenerator

from simq.engines import limits
from simq.engines.events import EventLog, Fate
from simq.engines.processes.queue import Queue, whole_ticks
from simq.engines.processes.recorder import Recorder, Segment, Visit, tick_sums
from simq.errors import UnstableError

if TYPE_CHECKING:
    from simq.engines.replication import Plan
    from simq.engines.tally import TickSums

_EVENTS_BETWEEN_HOOKS = 1024


def run_simpy(plan: Plan) -> TickSums:
    env, measured = simpy.Environment(), plan.marks[-1]
    on_settled = functools.partial(_write_fate, plan.log) if plan.log else None
    recorder = Recorder(plan.model, plan.wait_at, histograms=plan.histograms, on_settled=on_settled)
    queue = Queue(env, plan.model, plan.streams, recorder)
    segments: list[Segment] = []
    env.process(_arrivals(queue, whole_ticks(plan.gaps), plan, segments))
    unsettled = segments
    while len(segments) < len(plan.marks) or (unsettled := [each for each in unsettled if each.unsettled]):
        if env.peek() == math.inf:
            raise UnstableError(
                f"The retrial rate is 0 with {queue.in_orbit:,} in the orbit, and the trace has ended, so those "
                "customers never leave. Give a positive rate for every size."
            )
        _take_steps(env)
        plan.hook(min(queue.arrivals, measured))
        limits.check_follow_up(queue.arrivals, measured)
    return tick_sums(segments, plan.model)


def _arrivals(queue: Queue, gaps: Iterator[int], plan: Plan, segments: list[Segment]) -> ProcessGenerator:
    for mark in plan.marks:
        yield from queue.feed(itertools.islice(gaps, mark - queue.arrivals))
        segments.append(queue.recorder.next_segment(queue.env.now))
    if plan.model.retrial:  # only in an orbit are customers affected by those who come later
        yield from queue.feed(gaps)


def _take_steps(env: simpy.Environment) -> None:
    try:
        for _ in range(_EVENTS_BETWEEN_HOOKS):
            env.step()
    except EmptySchedule:
        pass


def _write_fate(log: EventLog, customer: Visit) -> None:
    fields = {name: getattr(customer, name) for name in Fate._fields}
    fields["segment"] = customer.segment.index
    log.write([Fate(**fields)])
