"""The events of the queue. They mirror `simq.engines.processes.queue`, which is the definition."""

import numpy as np

from simq.engines.compiled import calendar, counting, pools
from simq.engines.compiled.layout import (
    ABANDONED,
    GAP,
    GENERAL_DELAY,
    LINEAR_RATE,
    LOST,
    NEVER,
    NO_ORBIT,
    NOBODY,
    ORBIT_CHOICE,
    PATIENCE,
    PERSISTENCE,
    RETRY,
    SERVICE,
    Memory,
)
from simq.jit import inlined, kernel


@kernel
def run_events(memory: Memory) -> bool:
    """Handle events until the loop needs Python (True) or none is left (False)."""
    state, rules = memory.state, memory.rules
    orbit_has_rate = rules.orbit_kind != NO_ORBIT and rules.orbit_kind != GENERAL_DELAY
    state.paused = False
    while True:
        if state.arrivals == state.next_mark:
            counting.count_services_under_way(memory)
            counting.close_segment(memory)
            if state.segment == len(memory.marks) and rules.orbit_kind == NO_ORBIT:
                state.next_arrival = NEVER  # those who come later cannot affect those who wait
        if state.paused:
            return True
        if state.now > calendar.REBASE_AT:
            calendar.rebase(memory)
        completion, timer = memory.finish[calendar.ROOT], memory.timers[calendar.ROOT].time
        time = min(completion, min(min(timer, state.next_retry), state.next_arrival))
        if time == NEVER:
            return False
        counting.pass_time(memory, time)
        # The order of these tests is the tie rule.
        if completion == time:
            _complete(memory)
        elif timer == time and memory.timers[calendar.ROOT].rank == calendar.ABANDONMENT_RANK:
            _abandon(memory)
        else:
            if timer == time:
                slot, may_stay = _end_delay(memory), True
            elif state.next_retry == time:
                slot, may_stay = _pick_from_orbit(memory), False
            else:
                slot, may_stay = _arrive(memory), rules.orbit_kind != NO_ORBIT
            _try_to_enter(memory, slot, may_stay)
        if orbit_has_rate:
            _time_next_retry(memory)


@inlined
def _arrive(memory: Memory) -> int:
    state = memory.state
    state.arrivals += 1
    state.next_arrival = state.now + pools.draw(memory, GAP)
    slot = pools.take_slot(memory)
    customer = memory.customers[slot]
    customer.arrival, customer.number, customer.segment = state.now, state.arrivals, state.segment
    customer.blocked = state.in_system == memory.rules.capacity
    memory.sums[state.segment].blocked += customer.blocked
    memory.at_arrivals[state.row, state.in_system] += 1
    if state.in_system + state.in_orbit + 1 == state.room:
        state.paused = True
    return slot


@inlined
def _try_to_enter(memory: Memory, slot: int, may_stay: bool) -> None:
    state, rules = memory.state, memory.rules
    if state.in_system < rules.capacity:
        state.in_system += 1
        if state.idle:
            server = pools.take_server(memory)
            calendar.add_finish(memory, server, _start_service(memory, slot, server))
        else:
            pools.join_line(memory, slot)
            if rules.impatient:
                deadline = state.now + pools.draw(memory, PATIENCE)
                calendar.add_timer(memory, slot, deadline, calendar.ABANDONMENT_RANK)
    elif may_stay and (rules.persistence == 1 or pools.draw(memory, PERSISTENCE) < rules.persistence):
        _join_orbit(memory, slot)
    else:
        counting.count_unserved(memory, slot, LOST)
        pools.release_slot(memory, slot)


@inlined
def _start_service(memory: Memory, slot: int, server: int) -> float:
    """Returns the time at which the service will end."""
    service = pools.draw(memory, SERVICE + memory.group[server])
    counting.count_served(memory, slot, server, service)
    pools.release_slot(memory, slot)
    return memory.state.now + service


@inlined
def _complete(memory: Memory) -> None:
    server, slot = memory.finisher[calendar.ROOT], memory.customers[NOBODY].behind
    memory.state.in_system -= 1
    memory.state.completions += 1
    counting.count_busy_time(memory, server)
    if slot == NOBODY:
        calendar.set_finish(memory, server, NEVER)
        pools.release_server(memory, server)
    else:
        _stop_waiting(memory, slot)
        calendar.set_finish(memory, server, _start_service(memory, slot, server))


@inlined
def _abandon(memory: Memory) -> None:
    slot = memory.timers[calendar.ROOT].slot
    memory.state.in_system -= 1
    _stop_waiting(memory, slot)
    counting.count_unserved(memory, slot, ABANDONED)
    pools.release_slot(memory, slot)


@inlined
def _stop_waiting(memory: Memory, slot: int) -> None:
    pools.leave_line(memory, slot)
    if memory.rules.impatient:
        calendar.cancel_timer(memory, slot)


@inlined
def _join_orbit(memory: Memory, slot: int) -> None:
    state = memory.state
    if memory.rules.orbit_kind == GENERAL_DELAY:
        calendar.add_timer(memory, slot, state.now + pools.draw(memory, RETRY), memory.customers[slot].number)
    else:
        memory.orbit[state.in_orbit] = slot
    state.in_orbit += 1


@inlined
def _end_delay(memory: Memory) -> int:
    slot = memory.timers[calendar.ROOT].slot
    calendar.cancel_timer(memory, slot)
    memory.state.in_orbit -= 1
    return slot


@inlined
def _pick_from_orbit(memory: Memory) -> int:
    state = memory.state
    slot = pools.take_at_random(memory.orbit, state.in_orbit, pools.draw(memory, ORBIT_CHOICE))
    state.in_orbit -= 1
    state.next_retry, state.retry_rate = NEVER, 0.0
    return slot


@inlined
def _time_next_retry(memory: Memory) -> None:
    """Only tries that change something are timed: while the system is full, those who then give up."""
    state, rules = memory.state, memory.rules
    trying = state.in_orbit if rules.orbit_kind == LINEAR_RATE else min(state.in_orbit, 1)
    share = 1 - rules.persistence if state.in_system == rules.capacity else 1.0
    rate = rules.retry_rate * trying * share * rules.tick
    if rate != state.retry_rate:
        state.retry_rate = rate
        state.next_retry = state.now + (np.floor(pools.draw(memory, RETRY) / rate) + 1) if rate else NEVER
