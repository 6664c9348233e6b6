"""Run one replication on either engine."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from simq import checks
from simq.engines.arrivals import Arrivals, arrival_limit
from simq.engines.clock import thresholds
from simq.engines.events import EventLog, event_log
from simq.engines.streams import Blocks, Streams
from simq.engines.tally import Floats, Tally, TickSums, make_tally
from simq.errors import InputError, UnsupportedError

if TYPE_CHECKING:
    from simq.files.text import StrPath
    from simq.model.queue import Model

ENGINES = ("compiled", "simpy")

Hook = Callable[[int], None]


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What an engine needs to run one replication. `wait_at` is in ticks."""

    model: Model
    streams: Streams
    gaps: Blocks
    marks: tuple[int, ...]
    wait_at: Floats
    histograms: bool
    log: EventLog | None
    hook: Hook


def choose_engine(model: Model, engine: str | None = None) -> str:
    """The engine asked for or, by default, the compiled one wherever it supports the model."""
    needs_python = model.retrial is not None and callable(model.retrial.rate)
    if engine is None:
        return "simpy" if needs_python else "compiled"
    engine = checks.choice("engine", engine, ENGINES)
    if engine == "compiled" and needs_python:
        raise UnsupportedError('The compiled engine cannot call a retrial rate function; use engine="simpy".')
    return engine


def prepare(model: Model, engine: str | None = None) -> None:
    """Compile or load what `model` needs, so that workers started later find it on disk."""
    engine = choose_engine(model, engine)
    streams = Streams(model, seed=0, replication=0)
    for blocks in (Arrivals(model, streams).blocks, *streams.services, streams.patience, streams.retry):
        next(blocks, None)
    if engine == "compiled":
        run_replication(model, seed=0, replication=0, engine=engine, marks=[1], histograms=False)


def run_replication(
    model: Model,
    *,
    seed: int,
    replication: int,
    engine: str | None,
    marks: Iterable[int],
    wait_at: Iterable[float] = (),
    histograms: bool = True,
    events: StrPath | None = None,
    hook: Hook | None = None,
) -> Tally:
    """Simulate from an empty system until each of the first `marks[-1]` customers has met its fate.

    `marks` are increasing arrival counts, each the end of one segment of the tally; the first may be 0.
    `events` names a CSV file for one row a customer. `hook` is called between blocks with the number
    of arrivals so far, at most `marks[-1]`, and may raise to stop the run.
    """
    marks, wait_at = _checked_marks(model, marks), tuple(wait_at)
    run = _engine_function(choose_engine(model, engine))
    streams = Streams(model, seed=seed, replication=replication)
    arrivals = Arrivals(model, streams, marks if histograms else None)
    with event_log(events, model, tick=streams.tick, segments=len(marks)) as log:
        plan = Plan(
            model=model,
            streams=streams,
            gaps=arrivals.blocks,
            marks=marks,
            wait_at=thresholds(wait_at, streams.tick),
            histograms=histograms,
            log=log,
            hook=hook or (lambda arrivals: None),
        )
        sums = run(plan)
    phases = arrivals.phase_times(sums["duration"])
    return make_tally(sums | {"arrival_phases": phases}, tick=streams.tick, wait_at=wait_at)


def _engine_function(engine: str) -> Callable[[Plan], TickSums]:
    if engine == "compiled":
        from simq.engines.compiled.run import run_compiled

        return run_compiled
    from simq.engines.processes.run import run_simpy

    return run_simpy


def _checked_marks(model: Model, marks: Iterable[int]) -> tuple[int, ...]:
    counts = tuple(int(mark) for mark in marks)
    if not counts or counts[0] < 0 or any(a >= b for a, b in itertools.pairwise(counts)):
        raise InputError(f"`marks` must be increasing counts of arrivals, not {checks.shown(counts)}.")
    limit = arrival_limit(model)
    if limit is not None and counts[-1] > limit:
        raise InputError(
            f"The run needs {counts[-1]:,} arrivals, warm-up included, but the trace gives only {limit:,} and is "
            'never repeated. Ask for fewer customers, or resample its gaps with type "empirical".'
        )
    return counts
