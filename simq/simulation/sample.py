"""Run the replications of a plan and pool them into independent rows."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from simq.engines.tally import Floats, Tally, stack_padded
from simq.model.queue import Model
from simq.simulation.parallel import Hook, Meter, replicate
from simq.simulation.settings import Settings

MAX_ROWS = 512  # further replications are added into these rows, so that memory stays flat
SEGMENTS = 8  # at least, in each replication, to see a drift


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Each replication drops `warmup` arrivals, then measures `customers` in `batches` rows."""

    replications: int
    warmup: int
    customers: int
    batches: int = 1

    @property
    def total(self) -> int:
        return self.replications * self.customers

    @property
    def marks(self) -> list[int]:
        """The arrival counts that end the warm-up and each segment."""
        segments = self.batches * math.ceil(SEGMENTS / self.batches)
        if segments > self.customers:
            segments = self.batches
        return [self.warmup + self.customers * index // segments for index in range(segments + 1)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Sample:
    """What was measured.

    Attributes:
        tally: One row for each replication, or for each of its batches; the warm-up is left out.
        course: The mean number present, orbit included, by replication and segment; column 0 is the warm-up.
    """

    plan: Plan
    tally: Tally
    course: Floats


def collect(settings: Settings, plan: Plan, meter: Meter, earlier: Sample | None = None) -> Sample:
    """Run the plan. `earlier` holds its first replications, if they have been run already."""
    first = earlier.plan.replications if earlier else 0
    meter.expect((plan.replications - first) * (plan.warmup + plan.customers))
    rows = _rows(earlier.tally) if earlier else []
    courses = list(earlier.course) if earlier else []
    for index, (tally, course) in enumerate(_replications(settings, plan, first, meter), first):
        for place, row in enumerate(_rows(tally), index * plan.batches):
            if place < MAX_ROWS:
                rows.append(row)
            else:
                _add(rows[place % MAX_ROWS], row)
        if len(courses) < MAX_ROWS:
            courses.append(course)
    columns = {name: _stacked([row[name] for row in rows]) for name in rows[0]}
    return Sample(plan=plan, tally=dataclasses.replace(tally, **columns), course=np.array(courses))  # type: ignore[arg-type]


def number_present(tally: Tally) -> Floats:
    """The mean number in the system and the orbit, by segment; 0 for a segment that took no time."""
    return (tally.system_area + tally.orbit_area) / np.where(tally.duration > 0, tally.duration, np.inf)


def _replications(settings: Settings, plan: Plan, first: int, meter: Meter) -> Iterator[tuple[Tally, Floats]]:
    task = partial(_replication, settings.model, settings.seed, settings.engine, settings.wait_at, plan)
    run = partial(replicate, arrivals=plan.warmup + plan.customers, engine=settings.engine, meter=meter)
    if first == 0 and settings.events is not None:  # here, since a worker may not see this disk
        yield from run(partial(task, events=settings.events), [0], jobs=1)
        first = 1
    yield from run(task, range(first, plan.replications), jobs=settings.jobs)


def _replication(
    model: Model,
    seed: int,
    engine: str,
    wait_at: tuple[float, ...],
    plan: Plan,
    index: int,
    hook: Hook | None,
    events: Path | None = None,
) -> tuple[Tally, Floats]:
    """One replication's tally by batch, and its course."""
    from simq.engines.replication import run_replication

    tally = run_replication(
        model,
        seed=seed,
        replication=index,
        engine=engine,
        marks=plan.marks,
        wait_at=wait_at,
        events=events,
        hook=hook,
    )
    starts = np.arange(1, len(tally.arrivals), (len(tally.arrivals) - 1) // plan.batches)
    batches = {name: np.add.reduceat(array, starts, axis=0) for name, array in _arrays(tally).items()}
    return dataclasses.replace(tally, **batches), number_present(tally)  # type: ignore[arg-type]


def _arrays(tally: Tally) -> dict[str, Floats]:
    values = {field.name: getattr(tally, field.name) for field in dataclasses.fields(tally)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def _rows(tally: Tally) -> list[dict[str, Floats]]:
    arrays = _arrays(tally)
    return [{name: array[row] for name, array in arrays.items()} for row in range(len(tally.arrivals))]


def _add(row: dict[str, Floats], other: dict[str, Floats]) -> None:
    for name in row:
        row[name] = _stacked([row[name], other[name]]).sum(axis=0)


def _stacked(values: list[Floats]) -> Floats:
    return stack_padded(values) if np.ndim(values[0]) else np.array(values)
