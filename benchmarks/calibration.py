"""Do the intervals and the verdicts mean what they say?

    python -m benchmarks.calibration [--seeds 400] [--models NAME ...] [--folder build/calibration]

Validates eight models at default settings, once for each seed, and prints how often the 95% intervals cover
the exact values and how the verdicts fall. It takes about an hour of CPU time. Every run is saved as it ends,
so the command resumes; processes given different `--models` can share the folder. Delete the folder after a
change to the code.
"""

import argparse
import dataclasses
import functools
import itertools
import json
import statistics
import time
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import analytic
import experiments
import simq
from experiments.validation.result import Validation
from experiments.validation.targets import find_targets
from experiments.validation.verdict import compare

Record = dict[str, Any]

PLANTED_IN = "M/E5/3 at load 0.9"
PLANTED = (0.97, 1.03)


def models() -> dict[str, simq.Model]:
    unit = simq.Exponential(mean=1)
    return {
        PLANTED_IN: simq.load("M/E5/3", load=0.9),
        "three different servers": simq.load(Path(__file__).parents[1] / "examples" / "heterogeneous.toml"),
        "M/M/1 at load 0.98": simq.load("M/M/1", load=0.98),
        "bursty MAP": simq.Model(
            arrivals=simq.MMPP(Q=[[-0.01, 0.01], [0.04, -0.04]], rates=[1, 5]),
            servers=simq.Servers(unit, count=3),
        ),
        "M/M/200 at load 0.9": simq.load("M/M/200", load=0.9),
        "slow retrials": simq.Model(
            arrivals=simq.Exponential(rate=3.5),
            servers=simq.Servers(unit, count=5),
            waiting_room=0,
            retrial=simq.Retrial(rate=0.01),
        ),
        "rare loss": simq.load("M/M/5/25", load=0.6),
        "overload with patience": simq.Model(
            arrivals=simq.Erlang(phases=2, rate=4.4),
            servers=simq.Servers(simq.Hyperexponential(mean=1, scv=4), count=4),
            waiting_room=12,
            patience=simq.Exponential(mean=5),
        ),
    }


def measure(name: str, model: simq.Model, index: int) -> Record:
    """One default validation. Each model has seeds of its own, so that the rows are independent."""
    start = time.process_time()
    validation = experiments.validate(model, seed=zlib.crc32(name.encode()) * 10**6 + index, jobs=1)
    seconds = time.process_time() - start
    simulation, solution = validation.simulation, exact(name)
    targets, _ = find_targets(simulation._estimator, solution, {})
    points = [target for target in targets if target.kind != "metric"]
    certain = simulation._estimator.certain
    quantiles = {q: t for q, t in solution.wait_quantiles.items() if t > 0}
    return {
        "index": index,
        "seconds": seconds,
        "customers": simulation.customers,
        "verdict": validation.verdict,
        "failed": [check.metric for check in validation.checks if not check.ok],
        "slope": any(check.metric == "xi" for check in validation.checks),
        "warned": bool(simulation.warnings),
        "metrics": {k: v in simulation.metrics[k] for k, v in solution.metrics.items() if k not in certain},
        "points": [target.value in target.interval(0.95) for target in points],
        "quantiles": [t in simulation.wait_quantiles[q] for q, t in quantiles.items()],
        "caught": [_caught(validation, factor) for factor in PLANTED] if name == PLANTED_IN else [],
    }


def _caught(validation: Validation, factor: float) -> list[bool]:
    """Whether a wrong mean wait, and nothing else wrong, fails: as the solver's value, and as a claim."""
    simulation, solution = validation.simulation, validation.solution
    wrong = {"mean_wait": factor * solution.metrics["mean_wait"]}
    faulty = dataclasses.replace(solution, metrics={**solution.metrics, **wrong})
    results = (compare(simulation, faulty, claims={}), compare(simulation, solution, claims=wrong))
    return [result.verdict == "fail" for result in results]


def saved(path: Path, seeds: int) -> dict[int, Record]:
    """The finished runs; a line cut short by an interruption is skipped."""
    lines = path.read_text().splitlines() if path.exists() else []
    records = [json.loads(line) for line in lines if line.endswith('"end": true}')]
    return {record["index"]: record for record in records if record["index"] < seeds}


def complete(chosen: dict[str, simq.Model], paths: dict[str, Path], seeds: int) -> None:
    """Run what is missing, seed by seed, so that an unfinished table is even across the models."""
    done = {name: saved(paths[name], seeds) for name in chosen}
    for index, name in itertools.product(range(seeds), chosen):
        if index not in done[name]:
            record = measure(name, chosen[name], index) | {"end": True}
            with paths[name].open("a") as file:
                file.write("\n" + json.dumps(record))


@functools.cache
def exact(name: str) -> analytic.Solution:
    """Kept, since its quantiles can cost as much as a simulation."""
    return analytic.solve(models()[name])


def rate(outcomes: Iterable[bool]) -> str:
    values = list(outcomes)
    return f"{statistics.mean(values):.1%}" if values else "-"


def coverage_row(name: str, records: list[Record]) -> list[str]:
    by_metric = {key: statistics.mean(r["metrics"][key] for r in records) for key in records[0]["metrics"]}
    lowest, highest = min(by_metric, key=by_metric.__getitem__), max(by_metric, key=by_metric.__getitem__)
    verdicts = [record["verdict"] for record in records]
    return [
        name,
        str(len(records)),
        f"{statistics.median(record['customers'] for record in records) / 1e6:.0f}",
        f"{statistics.median(record['seconds'] for record in records):.1f}",
        f"{statistics.mean(by_metric.values()):.1%}",
        f"{by_metric[lowest]:.1%} `{lowest}`",
        f"{by_metric[highest]:.1%} `{highest}`",
        rate(covered for record in records for covered in record["points"]),
        rate(covered for record in records for covered in record["quantiles"]),
        str(verdicts.count("fail")),
        str(verdicts.count("inconclusive")),
    ]


def report(results: dict[str, list[Record]]) -> None:
    columns = ["Model", "Seeds", "Customers, millions", "CPU s", "Metrics covered", "Least covered"]
    columns += ["Most covered", "Distributions covered", "Quantiles covered", "Fail", "Inconclusive"]
    rows = [coverage_row(name, records) for name, records in results.items() if records]
    for row in (columns, ["---"] * len(columns), *rows):
        print(f"| {' | '.join(row)} |")
    everything = [record for records in results.values() for record in records]
    slopes = [record for record in everything if record["slope"]]
    print(f"\nThe slope check ran {len(slopes)} times and failed {sum('xi' in r['failed'] for r in slopes)}.")
    print(f"Runs with a warning: {sum(record['warned'] for record in everything)} of {len(everything)}.")
    for index, factor in enumerate(PLANTED if results.get(PLANTED_IN) else ()):
        solver, claim = (rate(r["caught"][index][side] for r in results[PLANTED_IN]) for side in (0, 1))
        print(
            f"Mean wait of {PLANTED_IN} off by {factor - 1:+.0%}: caught {solver} of the time, {claim} as a claim."
        )


def main() -> None:
    known = models()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seeds", type=int, default=400)
    parser.add_argument("--models", nargs="*", choices=list(known), default=list(known), metavar="NAME")
    parser.add_argument("--folder", type=Path, default=Path("build/calibration"))
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    paths = {name: options.folder / f"{'-'.join(name.replace('/', '').split())}.jsonl" for name in known}
    complete({name: known[name] for name in options.models}, paths, options.seeds)
    report({name: list(saved(path, options.seeds).values()) for name, path in paths.items()})


if __name__ == "__main__":
    main()
