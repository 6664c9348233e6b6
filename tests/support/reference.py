"""Models with values computed independently of simq; each case names its source."""

import json
from dataclasses import dataclass
from pathlib import Path

import simq


@dataclass(frozen=True)
class Case:
    name: str
    family: str
    model: simq.Model
    metrics: dict
    tail: dict
    wait_tail: dict
    rtol: float


CASES = [
    Case(
        name=case["name"],
        family=case["family"],
        model=simq.load(case["model"]),
        metrics=case["metrics"],
        tail=case.get("tail", {}),
        wait_tail={float(t): p for t, p in case.get("wait_tail", {}).items()},
        rtol=case["rtol"],
    )
    for case in json.loads(Path(__file__).with_name("reference_cases.json").read_text())
]
BY_NAME = {case.name: case for case in CASES}
