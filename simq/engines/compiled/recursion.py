"""The plain queue without events: like servers, and nobody blocked, impatient or served in no time.

Each customer takes the server that is free first (Kiefer and Wolfowitz, 1955). The times at which
those servers became free are the departures in order, and merging them with the arrivals gives the
number in the system. Neither pass has a branch that depends on the random numbers.
"""

from typing import Any

import numpy as np

from simq.engines.compiled import calendar, counting
from simq.engines.compiled.layout import Memory
from simq.jit import kernel


@kernel
def serve_in_turn(memory: Memory, gaps: Any, services: Any, arrivals: Any, freed: Any) -> int:
    """Count the next customers' waits; write when each arrives, and when its server became free.

    Returns how many were served: all, unless the clock needs rebasing first.
    """
    state = memory.state
    time, count, segment = state.last_arrival, state.started, state.started_segment
    latest = time + calendar.REBASE_AT
    done = np.uint64(0)
    while done < len(gaps) and time <= latest:
        if count == memory.marks[segment]:
            segment = np.uint32(segment + 1)
        time += gaps[done]
        free = memory.finish[calendar.ROOT]
        start = max(time, free)
        calendar.set_finish(memory, memory.finisher[calendar.ROOT], start + services[done])
        counting.count_wait(memory, segment, start - time, services[done])
        arrivals[done], freed[done] = time, free
        done += np.uint64(1)
        count += 1
    state.last_arrival, state.started, state.started_segment = time, count, segment
    return int(done)


@kernel
def merge(memory: Memory, arrivals: Any, departures: Any) -> tuple[int, int]:
    """Follow the number in the system until either list or the room runs out; return how many of each."""
    state, one = memory.state, np.uint64(1)
    arrival_keys, departure_keys = arrivals.view(np.int64), departures.view(np.int64)
    came = went = np.uint64(0)
    while state.next_mark >= 0:
        times, seen = memory.in_system[state.row], memory.at_arrivals[state.row]
        now, n, room = state.now, np.uint64(state.in_system), np.uint64(state.room)
        came_before, went_before = came, went
        end = np.uint64(min(len(arrivals), np.int64(came) + state.next_mark - state.arrivals))
        while came < end and went < len(departures) and n < room:
            arrives = np.uint64(arrival_keys[came] < departure_keys[went])
            time = min(arrivals[came], departures[went])
            times[n] += time - now
            seen[n] += np.int64(arrives)
            now, n = time, n + arrives + arrives - one
            came, went = came + arrives, went + one - arrives
        state.now, state.in_system = now, n
        state.arrivals += np.int64(came - came_before)
        state.completions += np.int64(went - went_before)
        if state.arrivals < state.next_mark:
            break
        counting.close_segment(memory)
    return int(came), int(went)
