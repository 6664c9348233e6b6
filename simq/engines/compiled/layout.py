"""The memory of the event loop. Times are whole ticks, held as floats.

Indices are unsigned, which spares Numba its test for a negative index at every access.
"""

from typing import Any, NamedTuple

import numpy as np

NEVER = np.inf
NOBODY = 0  # slot 0 holds no customer: it is both ends of the waiting line

# How an idle server is chosen. ANY_SERVER serves where all are alike and nobody asks which it was.
ANY_SERVER, RANDOM, LOWEST_NUMBER, LONGEST_IDLE = range(4)

# How the orbit retries.
NO_ORBIT, LINEAR_RATE, CONSTANT_RATE, GENERAL_DELAY = range(4)

SERVED, LOST, ABANDONED = range(3)
OUTCOMES = ("served", "lost", "abandoned")

# Rows of `Memory.draws`; group g's service times are in row SERVICE + g.
GAP, ASSIGNMENT, PATIENCE, RETRY, ORBIT_CHOICE, PERSISTENCE, SERVICE = range(7)


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


RULES = _record(
    servers="i8",
    capacity="i8",
    assignment="i8",
    impatient="?",
    orbit_kind="i8",
    retry_rate="f8",  # per unit of the model's time
    persistence="f8",
    tick="f8",
    histograms="?",
    wait_bin_bits="i8",
    logging="?",
)

STATE = _record(
    now="f8",
    origin="f8",  # what has been taken off the clock to keep it exact
    next_arrival="f8",
    next_retry="f8",  # of an orbit with a rate
    retry_rate="f8",  # at which next_retry was drawn
    arrivals="i8",
    next_mark="i8",
    completions="i8",  # in this segment
    segment="u4",
    row="u4",  # of the histograms
    in_system="u4",
    in_orbit="u4",
    room="u4",  # customers that the arrays can hold
    idle="u4",
    first_idle="u4",
    first_free="u4",
    timers="u4",
    logged="u4",
    paused="?",
    # The recursion counts waits ahead of the clock.
    last_arrival="f8",
    started="i8",
    started_segment="u4",
)

# One for each customer in the waiting room or the orbit. Free slots are chained through `behind`.
CUSTOMER = _record(arrival="f8", number="i8", segment="u4", ahead="u4", behind="u4", timer="u4", blocked="?")

TIMER = _record(time="f8", rank="i8", slot="u4")

FATE = _record(
    number="i8",
    segment="i8",
    arrival="f8",
    blocked="?",
    outcome="i8",
    wait="f8",
    service="f8",
    server="i8",
)

SUMS = _record(
    **dict.fromkeys(("arrivals", "blocked", "lost", "abandoned", "served", "waited", "completions"), "i8"),
    **dict.fromkeys(("duration", "wait_sum", "service_sum", "system_area", "queue_area", "orbit_area"), "f8"),
    **dict.fromkeys(("empty_time", "no_queue_time", "full_time"), "f8"),
)


class Memory(NamedTuple):
    """Everything the loop reads and writes. Tables by segment have a spare last row for late arrivals."""

    rules: Any  # a RULES record
    state: Any  # a STATE record
    draws: Any  # [stream, :]: the stream's current block, at the end of the row
    cursor: Any  # [stream]: the next draw
    marks: Any

    group: Any  # [server]
    counted_to: Any  # [server]: up to when a busy server's time is in busy_time
    finish: Any  # tournament tree of completion times
    finish_keys: Any  # the same memory, as integers
    finisher: Any  # the server that each time belongs to
    idle: Any  # idle servers: a list, or a ring under LONGEST_IDLE
    idle_bits: Any  # under LOWEST_NUMBER, a bit for each server
    idle_words: Any  # and a bit for each word of idle_bits that is not zero

    customers: Any  # CUSTOMER by slot
    orbit: Any  # slots, where the orbit has a rate
    timers: Any  # heap of TIMER: patience running out, and general delays

    sums: Any  # SUMS by segment
    busy_time: Any  # [segment, group]
    wait_at: Any
    wait_exceeds: Any  # [segment, i]
    waits: Any  # [row, bin]
    in_system: Any  # [row, n]
    at_arrivals: Any  # [row, n]
    in_orbit: Any  # [row, n]
    fates: Any  # FATE, for the event log
