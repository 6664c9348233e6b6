"""CPU time and accuracy of the solvers for renewal arrivals, and of the decay rates.

Run as `python -m benchmarks.renewal`.
"""

import time
from collections.abc import Callable
from typing import TypeVar

import analytic
import simq
from simq import Deterministic, Erlang, Exponential, Hyperexponential, Lognormal, Model, Servers

T = TypeVar("T")

REGULAR, BURSTY = Deterministic(1), Lognormal(mean=1, scv=2)
E2, E5, M = Erlang(2, mean=1), Erlang(5, mean=1), Exponential(mean=1)
DIFFERENT = [Servers(Erlang(3, mean=1)), Servers(Hyperexponential(mean=1, scv=4)), Servers(M)]
STIFF = Hyperexponential(probs=[1 - 1e-6, 1e-6], rates=[1, 1e-6])


def queue(
    gaps: simq.Distribution, servers: Servers | list[Servers], load: float, room: int | None = None
) -> Model:
    return Model(arrivals=gaps, servers=servers, waiting_room=room).with_load(load)


def timed(function: Callable[[Model], T], model: Model) -> tuple[T, float]:
    start = time.process_time()
    return function(model), time.process_time() - start


def main() -> None:
    models = {
        **{f"D/E5/3, load {x}": queue(REGULAR, Servers(E5, 3), x) for x in (0.01, 0.999)},
        **{
            f"Lognormal, three different servers, load {x}": queue(BURSTY, DIFFERENT, x)
            for x in (0.01, 0.999)
        },
        "Lognormal, 3 servers with rates 1 and 1e-6, load 0.9": queue(BURSTY, Servers(STIFF, 3), 0.9),
        "D/E5/8, load 0.9": queue(REGULAR, Servers(E5, 8), 0.9),
        "D/M/3000, load 0.95": queue(REGULAR, Servers(M, 3000), 0.95),
        "D/E2/2, 100,000 places, load 1": queue(REGULAR, Servers(E2, 2), 1, 100_000),
        "Lognormal/E2/2, 3,000 places, load 1": queue(BURSTY, Servers(E2, 2), 1, 3000),
    }
    analytic.solve(queue(BURSTY, Servers(STIFF, 2), 0.5))  # Imports are not timed.
    print("| Model | CPU seconds | Residual |\n|---|--:|--:|")
    for name, model in models.items():
        solution, seconds = timed(analytic.solve, model)
        print(f"| {name} | {seconds:.2g} | {solution.residual:.0e} |")
    groups = [
        Servers(group.service, count) for group, count in zip(DIFFERENT, (5000, 3000, 2000), strict=True)
    ]
    _, seconds = timed(analytic.decay_rates, queue(BURSTY, groups, 0.9))
    print(f"| Decay rates only: lognormal, 10,000 servers in three groups | {seconds:.2g} | |")


if __name__ == "__main__":
    main()
