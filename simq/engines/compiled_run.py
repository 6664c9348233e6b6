"""Drive the compiled event loop through one replication: build its memory, feed it, read it."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from simq.engines import limits
from simq.engines.compiled import layout
from simq.engines.compiled.layout import Memory
from simq.engines.compiled.loop import run_events
from simq.engines.compiled.pools import WORD
from simq.engines.events import EventLog, Fate
from simq.engines.streams import BLOCK, Blocks, general_delay
from simq.engines.tally import COUNTS, TIMES, WAIT_BIN_BITS, WAIT_BINS, TickSums, trimmed

if TYPE_CHECKING:
    from simq.engines.replication import Plan
    from simq.model.queue import Model

_FIRST_ROOM = 64
_NO_LIMIT = 2**62


def run_compiled(plan: Plan) -> TickSums:
    memory = _grown(_empty_memory(plan), plan)
    supply = _Supply(plan, memory)
    state, measured = memory.state, plan.marks[-1]
    running = True
    while running:
        running = run_events(memory)
        if plan.log is not None:
            _write_fates(memory, plan.log)
        arrivals = int(state["arrivals"])
        plan.hook(min(arrivals, measured))
        if arrivals >= measured and _all_settled(memory.sums[:-1]):
            break
        limits.check_follow_up(arrivals, measured)
        supply.refill(arrivals)
        if state["in_system"] + state["in_orbit"] == state["room"]:
            memory = _grown(memory, plan)
    return _read(memory, plan)


class _Supply:
    """Keeps a draw ready in every stream that the model uses."""

    def __init__(self, plan: Plan, memory: Memory) -> None:
        streams, rules = plan.streams, memory.rules
        self._draws, self._cursor = memory.draws, memory.cursor
        self._counts_tries, self._tries = rules["orbit_kind"] == layout.GENERAL_DELAY, 0
        has_orbit = rules["orbit_kind"] != layout.NO_ORBIT
        no_more_arrivals = itertools.repeat(np.full(1, layout.NEVER))
        rows = {
            layout.GAP: (True, _cut(itertools.chain(plan.gaps, no_more_arrivals), streams.block)),
            layout.ASSIGNMENT: (rules["assignment"] == layout.RANDOM, streams.assignment),
            layout.PATIENCE: (rules["impatient"], streams.patience),
            layout.RETRY: (has_orbit, streams.retry),
            layout.ORBIT_CHOICE: (has_orbit and not self._counts_tries, streams.orbit_choice),
            layout.PERSISTENCE: (rules["persistence"] < 1, streams.persistence),
        }
        self._streams: dict[int, Blocks] = {row: blocks for row, (used, blocks) in rows.items() if used}
        self._streams.update(enumerate(streams.services, layout.SERVICE))
        for row in self._streams:
            self._load(row)
        memory.state["next_arrival"] = self._draws[layout.GAP, self._cursor[layout.GAP]]
        self._cursor[layout.GAP] += 1
        self.refill(arrivals=0)

    def refill(self, arrivals: int) -> None:
        for row in (self._cursor == self._draws.shape[1]).nonzero()[0].tolist():
            size = self._load(row)
            if row == layout.RETRY and self._counts_tries:
                self._tries += size
                limits.check_tries(self._tries, arrivals)

    def _load(self, row: int) -> int:
        block = next(self._streams[row])
        self._cursor[row] = start = self._draws.shape[1] - len(block)
        self._draws[row, start:] = block
        return len(block)


def _cut(blocks: Blocks, size: int) -> Blocks:
    for block in blocks:
        for start in range(0, len(block), size):
            yield block[start : start + size]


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


def _empty_memory(plan: Plan) -> Memory:
    """An idle system, with no room yet for customers."""
    model, servers, segments = plan.model, plan.model.server_count, len(plan.marks) + 1
    rows = segments if plan.histograms else 1
    state = np.zeros(1, layout.STATE)[0]
    state["next_retry"], state["next_mark"], state["idle"] = layout.NEVER, plan.marks[0], servers
    leaves = 1 << (servers - 1).bit_length()
    finish = np.full(2 * leaves, layout.NEVER)
    idle_bits = _set_bits(servers)
    return Memory(
        rules=_rules(plan),
        state=state,
        draws=np.empty((layout.SERVICE + len(model.servers), plan.streams.block)),
        cursor=np.zeros(layout.SERVICE + len(model.servers), np.uint32),
        marks=np.array(plan.marks, np.int64),
        group=np.repeat(model.priority, [model.servers[g].count for g in model.priority]).astype(np.uint32),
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


def _set_bits(count: int) -> Any:
    words = np.full(-(-count // WORD), -1, np.int64)
    if count % WORD:
        words[-1] = (1 << count % WORD) - 1
    return words


def _grown(memory: Memory, plan: Plan) -> Memory:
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


def _all_settled(sums: Any) -> bool:
    return bool((sums["served"] + sums["lost"] + sums["abandoned"] == sums["arrivals"]).all())


def _write_fates(memory: Memory, log: EventLog) -> None:
    fates = memory.fates[: memory.state["logged"]]
    columns = {name: fates[name].tolist() for name in Fate._fields}
    columns["outcome"] = [layout.OUTCOMES[code] for code in columns["outcome"]]
    log.write(map(Fate, *columns.values()))
    memory.state["logged"] = 0


def _read(memory: Memory, plan: Plan) -> TickSums:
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
