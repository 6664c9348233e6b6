"""Build the compiled code's memory for a replication, enlarge it, and read the sums from it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from simq.engines import limits
from simq.engines.compiled import layout
from simq.engines.compiled.layout import Memory
from simq.engines.compiled.pools import WORD
from simq.engines.streams import BLOCK, general_delay
from simq.engines.tally import COUNTS, TIMES, WAIT_BIN_BITS, WAIT_BINS, TickSums, trimmed

if TYPE_CHECKING:
    from simq.engines.replication import Plan
    from simq.model.queue import Model

_FIRST_ROOM = 64
_NO_LIMIT = 2**62


def empty_memory(plan: Plan) -> Memory:
    """An idle system."""
    model, servers, segments = plan.model, plan.model.server_count, len(plan.marks) + 1
    rows = segments if plan.histograms else 1
    state = np.zeros(1, layout.STATE)[0]
    state["next_retry"], state["next_mark"], state["idle"] = layout.NEVER, plan.marks[0], servers
    leaves = 1 << (servers - 1).bit_length()
    finish = np.full(2 * leaves, layout.NEVER)
    idle_bits = _set_bits(servers)
    memory = Memory(
        rules=_rules(plan),
        state=state,
        draws=np.empty((layout.SERVICE + len(model.servers), plan.streams.block)),
        cursor=np.zeros(layout.SERVICE + len(model.servers), np.uint32),
        marks=np.array(plan.marks, np.int64),
        group=np.repeat(model.priority, [model.servers[g].count for g in model.priority]).astype(np.uint32),
        counted_to=np.zeros(servers),
        finish=finish,
        finish_keys=finish.view(np.int64),
        finisher=np.concatenate([np.zeros(leaves), np.arange(leaves)]).astype(np.uint32),
        idle=np.arange(servers, dtype=np.uint32),
        idle_bits=idle_bits,
        idle_words=_set_bits(len(idle_bits)),
        customers=np.zeros(1, layout.CUSTOMER),
        orbit=np.zeros(0, np.uint32),
        timers=np.zeros(0, layout.TIMER),
        sums=np.zeros(segments, layout.SUMS),
        busy_time=np.zeros((segments, len(model.servers))),
        wait_at=plan.wait_at,
        wait_exceeds=np.zeros((segments, len(plan.wait_at)), np.int64),
        waits=np.zeros((rows, WAIT_BINS), np.int64),
        in_system=np.zeros((rows, 1)),
        at_arrivals=np.zeros((rows, 1), np.int64),
        in_orbit=np.zeros((rows, 1)),
        fates=np.zeros(BLOCK if plan.log else 0, layout.FATE),
    )
    return grown(memory, plan)


def all_free_at_zero(memory: Memory) -> Any:
    """Make the tree one of times at which servers become free, all 0; return a view of its leaves."""
    leaves, servers = len(memory.finish) // 2, memory.rules["servers"]
    width = 1
    while width <= leaves:  # the winner of each match is the first leaf below it
        first_leaf = np.arange(width) * (leaves // width)
        memory.finisher[width : 2 * width] = first_leaf
        memory.finish[width : 2 * width] = np.where(first_leaf < servers, 0.0, layout.NEVER)
        width *= 2
    return memory.finish[leaves : leaves + servers]


def _set_bits(count: int) -> Any:
    words = np.full(-(-count // WORD), -1, np.int64)
    if count % WORD:
        words[-1] = (1 << count % WORD) - 1
    return words


def grown(memory: Memory, plan: Plan) -> Memory:
    """The same memory with room for twice as many customers."""
    state, model = memory.state, plan.model
    old, most = int(state["room"]), model.server_count + limits.MAX_WAITING
    if old > most:
        raise limits.too_many_waiting()
    limits.check_histograms(len(memory.in_system), old)
    state["room"] = room = min(max(2 * old, _FIRST_ROOM), most + 1)
    customers = _widened(memory.customers, room + 1)
    customers["behind"][old + 1 :] = np.append(np.arange(old + 2, room + 1), state["first_free"])
    state["first_free"] = old + 1
    timers = _widened(memory.timers, room + 1)
    timers["time"][len(memory.timers) :] = layout.NEVER
    largest = min(room, int(memory.rules["capacity"]))
    return memory._replace(
        customers=customers,
        timers=timers,
        orbit=_widened(memory.orbit, room),
        in_system=_widened(memory.in_system, largest + 1),
        at_arrivals=_widened(memory.at_arrivals, largest + 1),
        in_orbit=_widened(memory.in_orbit, room + 1 if model.retrial else 1),
    )


def _widened(array: Any, width: int) -> Any:
    wider = np.zeros((*array.shape[:-1], width), array.dtype)
    wider[..., : array.shape[-1]] = array
    return wider


def read_sums(memory: Memory, plan: Plan) -> TickSums:
    sums: TickSums = {name: memory.sums[name][:-1] for name in (*COUNTS, *TIMES)}
    sums.update(busy_time=memory.busy_time[:-1], wait_exceeds=memory.wait_exceeds[:-1])
    if plan.histograms:
        sums.update(
            waits=memory.waits[:-1],
            in_system=trimmed(memory.in_system[:-1]),
            at_arrivals=trimmed(memory.at_arrivals[:-1]),
            orbit=trimmed(memory.in_orbit[:-1]) if plan.model.retrial else None,
        )
    return sums


def _rules(plan: Plan) -> Any:
    model, retrial = plan.model, plan.model.retrial
    rules = np.zeros(1, layout.RULES)[0]
    rules["servers"] = model.server_count
    rules["capacity"] = _NO_LIMIT if model.capacity is None else model.capacity
    rules["assignment"] = _assignment(model) if len(model.servers) > 1 or plan.log else layout.ANY_SERVER
    rules["impatient"] = model.patience is not None
    rules["orbit_kind"] = _orbit_kind(model)
    rules["retry_rate"] = retrial.total_rate(1) if retrial else 0.0
    rules["persistence"] = retrial.persistence if retrial else 1.0
    rules["tick"] = plan.streams.tick
    rules["histograms"] = plan.histograms
    rules["wait_bin_bits"] = WAIT_BIN_BITS
    rules["logging"] = plan.log is not None
    return rules


def _assignment(model: Model) -> int:
    codes = {"random": layout.RANDOM, "longest_idle": layout.LONGEST_IDLE}
    return codes.get(model.assignment, layout.LOWEST_NUMBER)


def _orbit_kind(model: Model) -> int:
    if model.retrial is None:
        return layout.NO_ORBIT
    if general_delay(model) is not None:
        return layout.GENERAL_DELAY
    return layout.CONSTANT_RATE if model.retrial.policy == "constant" else layout.LINEAR_RATE
