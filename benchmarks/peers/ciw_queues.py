"""The benchmark's queues in Ciw, which keeps a record of every customer."""

import json
import time

import ciw

CUSTOMERS = 30_000
H2_PROBS, H2_RATES = [0.887298, 0.112702], [1.774597, 0.225403]  # mean 1, SCV 4, balanced means


def measure(gaps: object, service: object, servers: int) -> dict[str, float]:
    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[gaps], service_distributions=[service], number_of_servers=[servers]
    )
    start = time.process_time()
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(CUSTOMERS)
    waits = [record.waiting_time for record in simulation.get_all_records()]
    return {"speed": CUSTOMERS / (time.process_time() - start), "mean_wait": sum(waits) / len(waits)}


if __name__ == "__main__":
    laws = ciw.dists
    results = {
        "mm1": measure(laws.Exponential(0.9), laws.Exponential(1.0), 1),
        "mm25": measure(laws.Exponential(22.5), laws.Exponential(1.0), 25),
        "e2h2": measure(laws.Gamma(2, 1 / 6.8), laws.HyperExponential(H2_RATES, H2_PROBS), 4),
    }
    print(json.dumps(results))
