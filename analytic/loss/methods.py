"""The three methods of Kovalenko and Atkinson (1994), as `analytic.solve` sees them."""

from __future__ import annotations

from typing import TYPE_CHECKING

from analytic.markov.servers import pools_of
from analytic.method import Method
from analytic.renewal.solver import renewal_mismatch, rough_seconds, too_many_states

if TYPE_CHECKING:
    from analytic.solution import Solution
    from simq.model.queue import Model

_CITATION = "Kovalenko and Atkinson (1994)"


def _loss_mismatch(model: Model) -> str | None:
    return renewal_mismatch(model) or (None if model.waiting_room == 0 else "needs `waiting_room` = 0")


def _exact_mismatch(model: Model) -> str | None:
    if reason := _loss_mismatch(model):
        return reason
    if any(group.service.as_me() is None for group in model.servers):
        offer = f", but `--method {DISCRETE_TIME.name}` approximates this model, with an error estimate"
        return "needs matrix-exponential service times" + ("" if _discrete_mismatch(model) else offer)
    if model.assignment == "longest_idle" and len(pools_of(model)) > 1:
        return "takes longest_idle only when all servers have the same service law"
    return None


def _discrete_mismatch(model: Model) -> str | None:
    if reason := _loss_mismatch(model):
        return reason
    if model.server_count != 2 or model.servers[0].service != model.servers[-1].service:
        return "needs two servers with the same service law"
    ranked = len(model.servers) == 2 and model.assignment in ("ordered", "fastest")
    return "cannot tell two ranked groups apart; put both servers in one group" if ranked else None


def _direct(model: Model) -> Solution:
    from analytic.loss.exact import solve_directly

    return solve_directly(model, KOVALENKO_ATKINSON.name)


def _iterated(model: Model) -> Solution:
    from analytic.loss.exact import solve_by_iteration

    return solve_by_iteration(model, REGENERATIVE.name)


def _discretised(model: Model) -> Solution:
    from analytic.loss.discrete import solve_discretised

    return solve_discretised(model, DISCRETE_TIME.name)


KOVALENKO_ATKINSON = Method(
    name="kovalenko-atkinson",
    citation=_CITATION,
    mismatch=_exact_mismatch,
    too_large=too_many_states,
    cost=lambda model: 2 * rough_seconds(model),  # Phase-type service goes to the subtraction-free solver.
    solve=_direct,
)
REGENERATIVE = Method(
    name="regenerative",
    citation=_CITATION,
    mismatch=_exact_mismatch,
    too_large=too_many_states,
    cost=rough_seconds,
    solve=_iterated,
    automatic=False,
)
DISCRETE_TIME = Method(
    name="discrete-time",
    citation=_CITATION,
    mismatch=_discrete_mismatch,
    too_large=lambda model: None,
    cost=lambda model: 1.0,
    solve=_discretised,
    automatic=False,
)
