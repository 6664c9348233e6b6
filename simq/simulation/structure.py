"""What can be said of a model without running it: time scales, and values that chance cannot move."""

from __future__ import annotations

import math

import numpy as np

from simq.model.arrivals import MAP, Trace
from simq.model.distribution import Distribution
from simq.model.queue import Model

_LARGEST_SCV = 1e3  # stands in for an infinite variance


def is_share(metric: str) -> bool:
    return metric.startswith("p_") or metric == "utilization"


def mean_service(model: Model) -> float:
    """The mean service time while every server is busy."""
    return model.server_count / model.service_capacity


def small_value(model: Model, metric: str) -> float:
    """Below this a metric is a rare event: its error is then judged against this value, not against itself."""
    wait = 0.02 * mean_service(model)
    queue = wait * min(model.arrival_rate, model.service_capacity)
    sizes = {"mean_wait": wait, "mean_queue": queue, "mean_orbit": queue}
    return 0.1 if metric.startswith("p_") else sizes.get(metric, 0.0)


def certain_values(model: Model) -> dict[str, float]:
    """Metrics that are 0 or 1 on every sample path."""
    values: dict[str, float] = {}
    always_free = _server_always_free(model)
    no_queue = always_free or model.waiting_room == 0
    no_orbit = always_free or model.retrial is None or model.retrial.persistence == 0
    if always_free:
        values |= {"p_block": 0.0, "p_loss": 0.0}
    if no_queue:
        values |= {"mean_queue": 0.0, "p_queue_empty": 1.0, "p_abandon": 0.0}
    if no_orbit:
        values["mean_orbit"] = 0.0
    if no_queue and no_orbit:
        values |= {"p_wait": 0.0, "mean_wait": 0.0}
    return values


def has_clockwork_arrivals(model: Model) -> bool:
    return all(_is_constant(stream) for stream in model.streams)


def is_clockwork(model: Model) -> bool:
    """Whether arrivals and services are all deterministic, so that a run may be periodic."""
    return has_clockwork_arrivals(model) and all(_is_constant(group.service) for group in model.servers)


def relaxation(model: Model) -> float:
    """A rough count of the arrivals over which the model forgets its state.

    A pilot run measures this better, but cannot see a time scale longer than itself.
    """
    rate = model.arrival_rate
    services = [rate * group.service.mean * (1 + _scv(group.service)) / 2 for group in model.servers]
    phases = [rate * _phase_time(stream) for stream in model.streams if isinstance(stream, MAP)]
    return max(1.0, *services, *phases, _queue_relaxation(model), rate * retrial_time(model))


def settling(model: Model) -> float:
    """The same for the start from empty, when an overloaded room has first to fill."""
    load, room = model.load, _room(model)
    if room is None or load <= 1 + 1e-9 or model.patience is not None:
        return relaxation(model)
    filling = room * load / (2 * (load - 1))
    # Chance fills the room sooner than a slight overload does.
    return max(relaxation(model), filling if is_clockwork(model) else min(filling, room * room / 5 + room))


def retrial_time(model: Model) -> float:
    """The mean time to the next try of a lone customer in the orbit; 0 if there is none."""
    if model.retrial is None or "mean_orbit" in certain_values(model):
        return 0.0
    rate = model.retrial.total_rate(1)
    return 1 / rate if rate > 0 else 0.0


def typical_wait(model: Model) -> float:
    """Roughly the wait of a customer who does wait, where few do."""
    slowest = max(group.service.mean * max(1.0, _scv(group.service)) for group in model.servers)
    return slowest / max(model.server_count * (1 - model.load), 1.0) + retrial_time(model)


def _queue_relaxation(model: Model) -> float:
    """Treat the backlog as reflected Brownian motion, cut short by the room or by patience."""
    load, room = model.load, _room(model)
    gaps = max(_scv(stream) for stream in model.streams)
    work = sum(g.count * g.service.rate * _scv(g.service) for g in model.servers) / model.service_capacity
    variance = gaps + work
    limits = []
    if load < 1 or (load > 1 and room is not None and model.patience is None):
        limits.append(load**2 * variance / (2 * (1 - load) ** 2))
    if room is not None and variance > 0:
        limits.append(room**2 / (5 * variance))
    if model.patience is not None:
        limits.append(model.arrival_rate * model.patience.mean)
    return min((limit for limit in limits if limit < math.inf), default=0.0)


def _room(model: Model) -> int | None:
    """The bound on the backlog; an orbit that nobody leaves is an unlimited room."""
    return model.waiting_room if model.retrial is None or model.retrial.persistence < 1 else None


def _phase_time(stream: MAP) -> float:
    """The slowest time scale of a MAP's phases, from the spectral gap."""
    decays = np.sort(-np.linalg.eigvals(stream.D0 + stream.D1).real)
    return 1 / float(decays[1]) if len(decays) > 1 and decays[1] > 0 else 0.0


def _scv(source: Distribution | MAP | Trace) -> float:
    scv = 1.0 if isinstance(source, Trace) else source.scv
    return scv if scv < math.inf else _LARGEST_SCV


def _is_constant(source: Distribution | MAP | Trace) -> bool:
    return isinstance(source, Distribution) and source.support[0] == source.support[1]


def _server_always_free(model: Model) -> bool:
    """Whether even the longest service ends before as many arrivals as there are servers can come."""
    stream = model.streams[0]
    if len(model.streams) > 1 or not isinstance(stream, Distribution):
        return False
    longest = max(group.service.support[1] for group in model.servers)
    return longest <= model.server_count * stream.support[0] * (1 + 1e-15)
