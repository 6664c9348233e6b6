"""One flat set of names for all that a solution or a simulation measures, shared by studies and staffing."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from simq import checks
from simq.errors import InputError
from simq.model.queue import Model

if TYPE_CHECKING:
    from analytic.solution import Solution
    from simq.simulation.result import Simulation

TAIL_METRICS = ("eta", "xi", "xz", "K", "K1", *(f"{name} (slope fit)" for name in ("xi", "xz", "K", "K1")))

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_WAIT_TAIL = re.compile(rf"\s*P\s*\(\s*W\s*>\s*({NUMBER})\s*\)\s*", re.IGNORECASE | re.ASCII)


def wait_name(t: float) -> str:
    return f"P(W > {t + 0.0:.15g})"


def quantile_name(q: float) -> str:
    return f"wait_quantile[{q:g}]"


def group_metrics(model: Model) -> list[str]:
    """A sole group has none, since its utilization is the model's."""
    return [f"utilization[{name}]" for name in model.group_names] if len(model.servers) > 1 else []


def available_metrics(model: Model, wait_at: Iterable[float]) -> list[str]:
    return [*model.metric_names, *group_metrics(model), *map(wait_name, wait_at)]


def measured(result: Solution | Simulation) -> dict[str, Any]:
    """Numbers from a solution, or intervals from a simulation."""
    groups = dict(zip(group_metrics(result.model), result.group_utilization.values(), strict=False))
    return {**result.metrics, **groups, **{wait_name(t): p for t, p in result.wait_tail.items()}}


def metric_name(text: Any, available: Iterable[str]) -> str:
    """The available metric that `text` spells."""
    available = list(available)
    if isinstance(text, str) and len(text) < 100 and (match := _WAIT_TAIL.fullmatch(text)):
        text = wait_name(float(match[1]))
        if text not in available:
            raise InputError(f"{text} is not computed; add {match[1]} to `wait_at`.")
    return text if text in available else checks.choice("metric", text, available)
