"""Input past each stated limit is refused by a process that could not hold it."""

import json
import sys

import pytest

from tests.support.cli import python_process

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's resource limits")

CAPPED = """import resource
resource.setrlimit(resource.RLIMIT_DATA, (500 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
from experiments.cli.app import main
main()"""

EXP = {"type": "exponential", "mean": 1}


def model(**changes):
    return json.dumps({"arrivals": {**EXP, "mean": 2}, "servers": [{"service": EXP}], **changes})


PAST_A_LIMIT = {
    "phases": (model(arrivals={"type": "erlang", "phases": 10**9, "mean": 2}), "at most 1,000"),
    "matched phases": (model(arrivals={"type": "ph", "scv": 1e-6, "mean": 2}), "at least 0.001"),
    "rates": (
        model(arrivals={"type": "coxian", "rates": [1] * 10**5, "continue_probs": []}),
        "limit is 1,000",
    ),
    "merged phases": (model(arrivals=[{"type": "erlang", "phases": 50, "mean": 20}] * 5), "too large"),
    "servers": (model(servers=[{"service": EXP, "count": 10**12}]), "at most 1,000,000"),
    "groups": (model(servers=[{"service": EXP}] * 10_001), "10,000"),
    "streams": (model(arrivals=[EXP] * 101), "100"),
    "room": (model(waiting_room=10**12), "at most 1,000,000,000"),
    "states": (
        model(servers=[{"service": {"type": "erlang", "phases": 8, "mean": 1}, "count": 60}]),
        "states",
    ),
    "nested JSON": ('{"name": ' + "[" * 10**6, "nested"),
    "nested TOML": ("name = " + "[" * 10**6, "nested"),
    "dotted key": ("a." * 10**6 + "a = 1", "nested"),
}


@pytest.mark.parametrize(("text", "cause"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_models_past_a_limit(tmp_path, text, cause):
    (tmp_path / "model").write_text(text)
    outcome = python_process(CAPPED, "solve", tmp_path / "model")
    assert outcome.status == 2
    assert cause in outcome.err


def test_a_huge_file_is_not_read(tmp_path):
    with open(tmp_path / "model.toml", "wb") as file:
        file.truncate(2**32)
    outcome = python_process(CAPPED, "solve", tmp_path / "model.toml")
    assert (outcome.status, "limit of 16 MiB" in outcome.err) == (2, True)
