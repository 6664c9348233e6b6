"""Write calls.csv, the log of an imaginary help desk: `python make_calls.py > calls.csv`.

The desk is open from 08:00 to 16:00 on five days, with three agents. Callers arrive as a Poisson process whose
rate changes by the hour, and hang up after an exponential time with a mean of 240 seconds.
"""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

CALLS_AN_HOUR = {8: 12, 9: 24, 10: 48, 11: 48, 12: 20, 13: 28, 14: 24, 15: 12}
MEAN_PATIENCE = 240
ERLANG_PHASES_AND_MEAN = {"A1": (3, 150), "A2": (2, 200), "A3": (1, 260)}


def day_of_calls(midnight: datetime, rng: np.random.Generator) -> Iterator[str]:
    free_at = dict.fromkeys(ERLANG_PHASES_AND_MEAN, 0.0)
    for hour, rate in CALLS_AN_HOUR.items():
        for arrival in np.sort(3600 * (hour + rng.random(rng.poisson(rate)))):
            stamp = midnight + timedelta(seconds=round(arrival))
            idle = [agent for agent, time in free_at.items() if time <= arrival]
            agent = str(rng.choice(idle)) if idle else min(free_at, key=free_at.__getitem__)
            wait, patience = max(free_at[agent] - arrival, 0), rng.exponential(MEAN_PATIENCE)
            if patience < wait:
                yield f"{stamp},{patience:.0f},abandoned,,"
                continue
            phases, mean = ERLANG_PHASES_AND_MEAN[agent]
            service = rng.gamma(phases, mean / phases)
            free_at[agent] = arrival + wait + service
            yield f"{stamp},{wait:.0f},served,{service:.0f},{agent}"


if __name__ == "__main__":
    generator = np.random.default_rng(1)
    print("arrival,wait,outcome,service,agent")
    for day in range(5):
        print(*day_of_calls(datetime(2025, 3, 3 + day), generator), sep="\n")
