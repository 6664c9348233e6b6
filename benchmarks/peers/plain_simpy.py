"""The baseline: M/M/1 as one would write it in SimPy, with a process per customer and running sums."""

import random

import simpy
from simpy.events import ProcessGenerator


def mean_wait_and_sojourn(customers: int, *, load: float = 0.9, seed: int = 1) -> tuple[float, float]:
    env, rng = simpy.Environment(), random.Random(seed)
    server = simpy.Resource(env, capacity=1)
    waits = sojourns = 0.0

    def customer() -> ProcessGenerator:
        nonlocal waits, sojourns
        arrival = env.now
        with server.request() as turn:
            yield turn
            waits += env.now - arrival
            yield env.timeout(rng.expovariate(1.0))
        sojourns += env.now - arrival

    def source() -> ProcessGenerator:
        for _ in range(customers):
            yield env.timeout(rng.expovariate(load))
            env.process(customer())

    env.process(source())
    env.run()
    return waits / customers, sojourns / customers
