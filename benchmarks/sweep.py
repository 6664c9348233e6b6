"""The cost of an exact sweep against its size: `python -m benchmarks.sweep`.

Each study solves M/E2/3 at evenly spaced loads in one process, and stores every record.
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import experiments
from simq.errors import InputError

SIZES = (1_000, 10_000)


def sweep(scenarios: int, folder: Path) -> None:
    loads = {"from": 0.05, "to": 0.95, "count": scenarios}
    result = experiments.study({"model": "M/E2/3", "grid": {"load": loads}}, folder=folder, jobs=1)
    assert all(scenario.exact for scenario in result.scenarios)


def refuse() -> None:
    grid = {key: {"from": 1, "to": 1000, "step": 1} for key in ("servers.count", "waiting_room", "load")}
    try:
        experiments.study({"model": "M/M/1", "grid": grid})
    except InputError:
        return
    raise AssertionError("a grid of 1e9 scenarios was accepted")


def cpu_seconds(work: Callable[..., object], *arguments: object) -> float:
    start = time.process_time()
    work(*arguments)
    return time.process_time() - start


def main() -> None:
    print("| Scenarios | First run, CPU s | Again, CPU s | Reopened, CPU s |\n|--:|--:|--:|--:|")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        sweep(10, Path(scratch, "warm"))
        for size in SIZES:
            folder = Path(scratch, str(size))
            first, again = (cpu_seconds(sweep, size, folder) for _ in range(2))
            rows.append((first, again, cpu_seconds(experiments.load_study, folder)))
            print(f"| {size:,} | {' | '.join(f'{seconds:.2f}' for seconds in rows[-1])} |", flush=True)
    print(f"| Ratio | {' | '.join(f'{large / small:.1f}' for small, large in zip(*rows, strict=True))} |")
    print(f"\nA grid of 1e9 scenarios is refused in {1000 * cpu_seconds(refuse):.1f} ms.")


if __name__ == "__main__":
    main()
