"""The statistics of the event loop.

An event adds only to histograms; the time averages are read from them when a segment ends.
"""

import numpy as np

from simq.engines.compiled.layout import ABANDONED, LOST, NEVER, NO_ORBIT, SERVED, Memory
from simq.jit import inlined

_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


@inlined
def pass_time(memory: Memory, time: float) -> None:
    state = memory.state
    memory.in_system[state.row, state.in_system] += time - state.now
    if memory.rules.orbit_kind != NO_ORBIT:
        memory.in_orbit[state.row, state.in_orbit] += time - state.now
    state.now = time


@inlined
def count_served(memory: Memory, slot: int, server: int, service: float) -> None:
    state, customer = memory.state, memory.customers[slot]
    count_wait(memory, customer.segment, state.now - customer.arrival, service)
    memory.counted_to[server] = state.now
    if memory.rules.logging:
        _log(memory, slot, SERVED, server, service)


@inlined
def count_wait(memory: Memory, segment: int, wait: float, service: float) -> None:
    sums = memory.sums[segment]
    sums.served += 1
    sums.waited += wait > 0
    sums.wait_sum += wait
    sums.service_sum += service
    for index in range(len(memory.wait_at)):
        memory.wait_exceeds[segment, index] += wait > memory.wait_at[index]
    if memory.rules.histograms:
        memory.waits[segment, _wait_bin(memory, wait)] += 1


@inlined
def count_unserved(memory: Memory, slot: int, outcome: int) -> None:
    sums = memory.sums[memory.customers[slot].segment]
    sums.lost += outcome == LOST
    sums.abandoned += outcome == ABANDONED
    if memory.rules.logging:
        _log(memory, slot, outcome, 0, 0.0)


@inlined
def _wait_bin(memory: Memory, wait: float) -> np.uint64:
    """The exponent and leading bits of the float just below `wait`: 0 for no wait, 1 for one tick."""
    bits = memory.rules.wait_bin_bits
    leading = (np.float64(wait).view(np.int64) - 1) >> (_MANTISSA_BITS - bits)
    return np.uint64(min(max(leading - (_EXPONENT_BIAS << bits) + 2, 0), memory.waits.shape[1] - 1))


@inlined
def _log(memory: Memory, slot: int, outcome: int, server: int, service: float) -> None:
    state, customer = memory.state, memory.customers[slot]
    fate = memory.fates[state.logged]
    fate.number, fate.segment, fate.blocked = customer.number, customer.segment, customer.blocked
    fate.arrival, fate.wait = state.origin + customer.arrival, state.now - customer.arrival
    fate.outcome, fate.server, fate.service = outcome, server, service
    state.logged += 1
    if state.logged == len(memory.fates):
        state.paused = True


@inlined
def close_segment(memory: Memory) -> None:
    state = memory.state
    sums = memory.sums[state.segment]
    sums.arrivals = state.arrivals - (memory.marks[state.segment - 1] if state.segment else 0)
    sums.completions, state.completions = state.completions, 0
    _read_histograms(memory)
    state.segment += 1
    state.row = state.segment if memory.rules.histograms else 0
    state.next_mark = memory.marks[state.segment] if state.segment < len(memory.marks) else -1


@inlined
def _read_histograms(memory: Memory) -> None:
    rules, row, sums = memory.rules, memory.state.row, memory.sums[memory.state.segment]
    sums.empty_time = memory.in_system[row, 0]
    for n in range(memory.in_system.shape[1]):
        time = memory.in_system[row, n]
        sums.duration += time
        sums.system_area += n * time
        if n <= rules.servers:
            sums.no_queue_time += time
        else:
            sums.queue_area += (n - rules.servers) * time
        if n == rules.capacity:
            sums.full_time = time
        if not rules.histograms:
            memory.in_system[row, n] = 0.0
    for n in range(memory.in_orbit.shape[1]):
        sums.orbit_area += n * memory.in_orbit[row, n]
        if not rules.histograms:
            memory.in_orbit[row, n] = 0.0


@inlined
def count_busy_time(memory: Memory, server: int) -> None:
    state = memory.state
    memory.busy_time[state.segment, memory.group[server]] += state.now - memory.counted_to[server]
    memory.counted_to[server] = state.now


@inlined
def count_services_under_way(memory: Memory) -> None:
    first_leaf = len(memory.finish) // 2
    for server in range(memory.rules.servers):
        if memory.finish[first_leaf + server] < NEVER:
            count_busy_time(memory, server)
