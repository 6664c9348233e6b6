"""Who is where: idle servers, customers' slots and the waiting line; and the supply of random numbers."""

from typing import Any

import numpy as np

from simq.engines.compiled.layout import ANY_SERVER, ASSIGNMENT, LONGEST_IDLE, LOWEST_NUMBER, NOBODY, Memory
from simq.jit import inlined

WORD = 64  # bits
_MANTISSA_BITS, _EXPONENT_MASK, _EXPONENT_BIAS = 52, 0x7FF, 1023


@inlined
def draw(memory: Memory, stream: int) -> float:
    """The stream's next number. No event takes two from one stream, so the loop can pause in time."""
    position = memory.cursor[stream]
    memory.cursor[stream] = position + 1
    if position + 1 == memory.draws.shape[1]:
        memory.state.paused = True
    return memory.draws[stream, position]


@inlined
def take_at_random(items: Any, count: int, uniform: float) -> int:
    """Remove and return one of the first `count` items: the last one takes its place."""
    place = np.uint32(uniform * count)
    taken = items[place]
    items[place] = items[np.uint32(count - 1)]
    return taken


@inlined
def take_server(memory: Memory) -> int:
    state, rule = memory.state, memory.rules.assignment
    state.idle -= 1
    if rule == ANY_SERVER:
        return memory.idle[state.idle]
    if rule == LOWEST_NUMBER:
        return _take_lowest(memory)
    if rule == LONGEST_IDLE:
        server = memory.idle[state.first_idle]
        state.first_idle = _around(state.first_idle + 1, len(memory.idle))
        return server
    return take_at_random(memory.idle, state.idle + 1, draw(memory, ASSIGNMENT))


@inlined
def release_server(memory: Memory, server: int) -> None:
    state = memory.state
    if memory.rules.assignment == LOWEST_NUMBER:
        word = server // WORD
        memory.idle_bits[word] |= 1 << (server % WORD)
        memory.idle_words[word // WORD] |= 1 << (word % WORD)
    else:
        memory.idle[_around(state.first_idle + state.idle, len(memory.idle))] = server
    state.idle += 1


@inlined
def _around(position: int, size: int) -> Any:
    return np.uint32(position - size if position >= size else position)


@inlined
def _take_lowest(memory: Memory) -> Any:
    top = 0
    while memory.idle_words[top] == 0:
        top += 1
    word = top * WORD + _lowest_bit(memory.idle_words[top])
    bits = memory.idle_bits[word]
    memory.idle_bits[word] = bits & (bits - 1)
    if memory.idle_bits[word] == 0:
        memory.idle_words[top] &= memory.idle_words[top] - 1
    return np.uint32(word * WORD + _lowest_bit(bits))


@inlined
def _lowest_bit(bits: int) -> Any:
    """The position of the lowest bit that is set, read from the exponent of that bit as a float."""
    return ((np.float64(bits & -bits).view(np.int64) >> _MANTISSA_BITS) & _EXPONENT_MASK) - _EXPONENT_BIAS


@inlined
def take_slot(memory: Memory) -> int:
    slot = memory.state.first_free
    memory.state.first_free = memory.customers[slot].behind
    return slot


@inlined
def release_slot(memory: Memory, slot: int) -> None:
    memory.customers[slot].behind = memory.state.first_free
    memory.state.first_free = slot


@inlined
def join_line(memory: Memory, slot: int) -> None:
    customers = memory.customers
    last = customers[NOBODY].ahead
    customers[slot].ahead, customers[slot].behind = last, NOBODY
    customers[last].behind = customers[NOBODY].ahead = slot


@inlined
def leave_line(memory: Memory, slot: int) -> None:
    customers = memory.customers
    ahead, behind = customers[slot].ahead, customers[slot].behind
    customers[ahead].behind, customers[behind].ahead = behind, ahead
