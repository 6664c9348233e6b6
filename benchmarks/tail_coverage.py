"""Coverage and width of the tail estimators, their reach in servers, and far tails.

    python -m benchmarks.tail_coverage [coverage] [large] [far] [--seeds 200]

All three parts take about 12 CPU-minutes.
"""

import argparse
import math
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np

import analytic
import experiments
import simq
from experiments.tails.boundary import estimate
from experiments.tails.slope import fit_tails, slope_check
from simq.errors import SimqWarning
from simq.simulation.parallel import Meter

SLOW = simq.Hyperexponential(probs=[0.8, 0.2], rates=[2, 0.4])
FIFTY = simq.load(Path(__file__).parents[1] / "examples" / "fifty-servers.toml")
DIFFERENT = simq.Model(
    arrivals=simq.Erlang(phases=2, mean=0.4),
    servers=[simq.Servers(law) for law in (simq.Erlang(phases=3, mean=1), SLOW, simq.Exponential(rate=1.3))],
)
MODELS = {
    "M/E5/3, load 0.9": simq.load("M/E5/3", load=0.9),
    "M/E5/3, load 0.5": simq.load("M/E5/3", load=0.5),
    "E2 into 3 different servers": DIFFERENT,
    "MMPP into 2 different servers": simq.Model(
        arrivals=simq.MMPP(Q=[[-0.2, 0.2], [0.5, -0.5]], rates=[0.8, 3]),
        servers=[simq.Servers(simq.Erlang(phases=2, mean=1)), simq.Servers(SLOW)],
    ),
    "D into 2 different servers": simq.Model(
        arrivals=simq.Deterministic(value=0.6),
        servers=[simq.Servers(simq.Erlang(phases=2, mean=1)), simq.Servers(SLOW)],
    ),
}


def coverage(seeds: int) -> None:
    """Each run has 16 replications of 50,000 customers."""
    covering, widths = [], []
    for name, model in MODELS.items():
        covered, halves, alarms = [], [], 0
        for seed in range(seeds):
            found = experiments.tail(model, customers=50_000, seed=seed, jobs=1)
            xz = found.exact["xz"]
            pairs = [
                *((constants["xz"], xz) for constants in (found.flux, found.slope_fit, found.queue_fit)),
                (found.slope_fit["xi"], found.xi),
                (found.queue_fit["eta"], found.eta),
            ]
            covered.append([exact in interval for interval, exact in pairs])
            halves.append([interval.half_width / exact for interval, exact in pairs[:2]])
            check = slope_check(found.simulation, confidence=0.999)
            alarms += check is not None and not check.ok
        covering.append([name, *(f"{share:.1%}" for share in np.mean(covered, axis=0)), alarms])
        (flux, slope), cost = np.mean(halves, axis=0), relative_cost(model)
        widths.append([name, f"{slope:.2%}", f"{flux:.2%}", f"{cost:.1f}", f"{flux * math.sqrt(cost):.2%}"])
    columns = ("xz, flux", "xz, slope fit", "xz, queue fit", "xi", "eta", "false alarms at 99.9%")
    table((f"95% intervals, {seeds} seeds", *columns), covering)
    table(("Half-width of xz", "slope fit", "flux", "CPU, flux / slope fit", "flux at equal CPU"), widths)


def relative_cost(model: simq.Model) -> float:
    rates = analytic.decay_rates(model)
    simulation, simulating = timed(lambda: simq.simulate(model, customers=500_000, seed=1, jobs=1))
    _, fitting = timed(lambda: fit_tails(simulation._tally, rates, 0.95))
    _, counting = timed(lambda: estimate(rates, simulation, jobs=1, meter=Meter()))
    return counting / (simulating + fitting)


def large(_: int) -> None:
    """5e7 customers each. The last model has an exact answer."""
    groups = [simq.Servers(group.service, 20 * group.count) for group in FIFTY.servers]
    models = {
        "50 servers in three groups": FIFTY,
        "1,000 servers in three groups, load 0.97": FIFTY.replace(servers=groups).with_load(0.97),
        "M/H2/30, load 0.85": simq.load("M/H2/30", load=0.85),
        "E2/M/1000, load 0.97": simq.load("E2/M/1000", load=0.97),
    }
    rows = []
    for name, model in models.items():
        found, seconds = timed(lambda m=model: experiments.tail(m, customers=5 * 10**7 // 16, seed=1, jobs=1))
        xz, exact = found.flux["xz"], f"{found.exact['xz']:.5g}" if found.exact else "-"
        rows.append(
            [name, exact, xz, f"{xz.half_width / xz.estimate:.2%}", found.slope_fit["xz"], f"{seconds:.0f}"]
        )
    table(("xz from 5e7 customers", "exact", "flux", "half-width", "slope fit", "CPU s"), rows)


def far(seeds: int) -> None:
    """The entries and the twisted paths get 5e6 customers each."""
    rows, seeds = [], max(seeds // 5, 1)
    for name in ("M/E5/3, load 0.9", "E2 into 3 different servers"):
        constants = analytic.tail_constants(MODELS[name])
        t = round(math.log(constants.K1 / 1e-12) / constants.rates.xi, 1)
        exact = analytic.solve(MODELS[name]).wait_sf(t)
        runs = [
            experiments.tail(MODELS[name], customers=300_000, wait_at=[t], seed=s, jobs=1)
            for s in range(seeds)
        ]
        found = [run.wait_tail[t] for run in runs]
        errors = np.array([p.estimate / exact - 1 for p in found])
        work = max(run._work["flux"] + run._work["sampling"] for run in runs)
        width, covered = np.mean([p.half_width / exact for p in found]), sum(exact in p for p in found)
        cells = f"{errors.mean():+.2%}", f"{abs(errors).max():.1%}", f"{width:.1%}", f"{covered} of {seeds}"
        rows.append([name, t, f"{exact:.4g}", f"{work:.2g}", *cells])
    table(("P(W > t)", "t", "exact", "customers", "mean error", "worst error", "half-width", "covered"), rows)


def timed(work: Callable):
    start = time.process_time()
    return work(), time.process_time() - start


def table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (columns, ["---"] * len(columns), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print(flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (coverage, large, far)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part {unknown.pop()!r}")
    warnings.simplefilter("ignore", SimqWarning)  # a run that warns counts like any other
    for name in arguments.parts or parts:
        parts[name](arguments.seeds)


if __name__ == "__main__":
    main()
