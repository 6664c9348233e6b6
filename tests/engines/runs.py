"""Short ways to run a replication and to compare what comes out."""

import csv
import dataclasses

import numpy as np
import pytest

import simq
from simq.engines.replication import ENGINES, run_replication

both_engines = pytest.mark.parametrize("engine", ENGINES)


def run(model, customers, engine="compiled", *, seed=1, replication=0, **options):
    marks = customers if isinstance(customers, list) else [customers]
    return run_replication(model, seed=seed, replication=replication, engine=engine, marks=marks, **options)


def logged(model, customers, engine, folder, **options):
    """The rows of the event log, in order of arrival."""
    run(model, customers, engine, events=folder / "events.csv", **options)
    with open(folder / "events.csv", newline="", encoding="utf-8") as file:
        return sorted(csv.DictReader(file), key=lambda row: int(row["customer"]))


def column(rows, name, kind=float):
    return [kind(row[name]) if row[name] else None for row in rows]


def fixed(value):
    return simq.Deterministic(value=value)


def clockwork(gaps, service, servers=1, **options):
    """A queue without chance: `gaps` is a number or a trace, `service` a number or one for each group."""
    services = service if isinstance(service, list) else [service]
    return simq.Model(
        arrivals=simq.Trace(gaps) if isinstance(gaps, list) else fixed(gaps),
        servers=[simq.Servers(fixed(time), servers) for time in services],
        **options,
    )


def assert_same_tally(first, second):
    """Counts must be equal. Times differ only where a sum of floats has passed 2**53 ticks."""
    for field in dataclasses.fields(first):
        ours, theirs = getattr(first, field.name), getattr(second, field.name)
        if isinstance(ours, np.ndarray):
            np.testing.assert_allclose(ours, theirs, rtol=1e-12, atol=0, err_msg=field.name, strict=True)
        else:
            assert ours == theirs, field.name
