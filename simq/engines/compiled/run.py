"""Take the compiled code through one replication, supplying it with random numbers and room."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from simq.engines import limits
from simq.engines.compiled import layout
from simq.engines.compiled.calendar import REBASE_AT
from simq.engines.compiled.layout import Memory
from simq.engines.compiled.loop import run_events
from simq.engines.compiled.memory import all_free_at_zero, empty_memory, grown, read_sums
from simq.engines.compiled.recursion import merge, serve_in_turn
from simq.engines.events import EventLog, Fate
from simq.engines.streams import Blocks
from simq.engines.tally import Floats, TickSums

if TYPE_CHECKING:
    from simq.engines.replication import Plan


def run_compiled(plan: Plan) -> TickSums:
    return _run_recursion(plan) if _is_plain(plan) else _run_loop(plan)


def _is_plain(plan: Plan) -> bool:
    model, service = plan.model, plan.model.servers[0].service
    # The recursion learns of a departure only when its server is next used, and must keep the times since.
    longest_idle = model.server_count / model.arrival_rate / plan.streams.tick
    return (
        len(model.servers) == 1
        and model.waiting_room is None
        and model.patience is None
        and plan.log is None
        and (service.atoms is None or service.support[0] > 0)
        and longest_idle < REBASE_AT / 8
    )


def _run_recursion(plan: Plan) -> TickSums:
    memory, servers = empty_memory(plan), plan.model.server_count
    free_times = all_free_at_zero(memory)
    state, measured = memory.state, plan.marks[-1]
    nothing: Floats = np.empty(0)
    gaps = services = arrivals = departures = nothing
    while state["started"] < measured:
        gaps = gaps if len(gaps) else next(plan.gaps)
        services = services if len(services) else next(plan.streams.services[0])
        started = int(state["started"])
        size = min(len(gaps), len(services), measured - started)
        came, freed = np.empty(size), np.empty(size)
        size = serve_in_turn(memory, gaps[:size], services[:size], came, freed)
        gaps, services = gaps[size:], services[size:]
        never_used = max(servers - started, 0)
        arrivals = np.concatenate([arrivals, came[:size]])
        departures = np.concatenate([departures, freed[never_used:size]])
        memory, arrivals, departures = _merged(memory, plan, arrivals, departures)
        if (shift := state["now"]) > REBASE_AT / 4:
            for times in (memory.finish, arrivals, departures):
                times -= shift
            state["now"], state["last_arrival"] = 0.0, state["last_arrival"] - shift
        plan.hook(started + size)
    last_departures = np.sort(free_times)[max(servers - measured, 0) :]
    memory, *_ = _merged(memory, plan, arrivals, np.concatenate([departures, last_departures]))
    memory.busy_time[:, 0] = memory.sums["system_area"] - memory.sums["queue_area"]
    return read_sums(memory, plan)


def _merged(
    memory: Memory, plan: Plan, arrivals: Floats, departures: Floats
) -> tuple[Memory, Floats, Floats]:
    """Count as far as both lists reach, and return what is left of them."""
    while True:
        came, went = merge(memory, arrivals, departures)
        arrivals, departures = arrivals[came:], departures[went:]
        if memory.state["in_system"] < memory.state["room"]:
            return memory, arrivals, departures
        memory = grown(memory, plan)


def _run_loop(plan: Plan) -> TickSums:
    memory = empty_memory(plan)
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
            memory = grown(memory, plan)
    return read_sums(memory, plan)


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


def _all_settled(sums: Any) -> bool:
    return bool((sums["served"] + sums["lost"] + sums["abandoned"] == sums["arrivals"]).all())


def _write_fates(memory: Memory, log: EventLog) -> None:
    fates = memory.fates[: memory.state["logged"]]
    columns = {name: fates[name].tolist() for name in Fate._fields}
    columns["outcome"] = [layout.OUTCOMES[code] for code in columns["outcome"]]
    log.write(map(Fate, *columns.values()))
    memory.state["logged"] = 0
