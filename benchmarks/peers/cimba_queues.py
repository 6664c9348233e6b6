"""The benchmark's queues in cimba, keeping the mean wait only. Compilation is not timed."""

import json
import time

import cimba as cb
from cimba.inputs import dist

H2_PROBS, H2_MEANS = [0.887298, 0.112702], [1 / 1.774597, 1 / 0.225403]  # mean 1, SCV 4, balanced means


def plain_queue(servers: int) -> cb.Model:
    """A process for each server, which is cimba's fastest form."""

    class Queue(cb.Model):
        gap: cb.Input[float]
        service: cb.Input[float]
        line: cb.Store[float]
        waits: cb.Dataset
        mean_wait: cb.Output[float]

        @cb.process
        def source(self):
            while True:
                cb.hold(self.gap.next())
                self.line.put(cb.now())

        @cb.process(copies=servers)
        def server(self):
            while True:
                arrival = self.line.get()
                self.waits.record(cb.now() - arrival)
                cb.hold(self.service.next())

        @cb.on_end
        def report(self):
            self.mean_wait = self.waits.sample_mean()

    return Queue()


class Caller(cb.Model):
    exchange: cb.Ref["Exchange"]

    @cb.process
    def call(self):
        arrival = cb.now()
        while self.exchange.lines.available() == 0:
            cb.hold(cb.random.exponential(10.0))
        self.exchange.lines.acquire()
        self.exchange.waits.record(cb.now() - arrival)
        cb.hold(cb.random.exponential(1.0))
        self.exchange.lines.release()
        cb.release(self)


class Exchange(cb.Model):
    """M/M/25/25 with retrials: a process for each customer."""

    gap: cb.Input[float]
    lines: cb.Resource = cb.Resource(capacity=25)
    waits: cb.Dataset
    mean_wait: cb.Output[float]

    @cb.process
    def source(self):
        while True:
            cb.hold(self.gap.next())
            cb.spawn(Caller, exchange=self)

    @cb.on_end
    def report(self):
        self.mean_wait = self.waits.sample_mean()


def measure(model: cb.Model, *, rate: float, customers: int, **inputs: object) -> dict[str, float]:
    for name, source in {"gap": dist.exponential(mean=1 / rate), **inputs}.items():
        setattr(model, name, source)
    for count in (100, customers):
        start = time.process_time()
        window = cb.Window(warmup=0, duration=count / rate)
        results = cb.Experiment(model, replications=1, window=window, seed=1).run(workers=1)
    speed = customers / (time.process_time() - start)
    return {"speed": speed, "mean_wait": float(results[model].mean_wait.values.mean())}


if __name__ == "__main__":
    unit = dist.exponential(mean=1.0)
    erlang, mixture = dist.erlang(k=2, mean=1 / 3.4), dist.hyperexponential(H2_MEANS, H2_PROBS)
    table = {
        "mm1": measure(plain_queue(1), rate=0.9, customers=2_000_000, service=unit),
        "mm25": measure(plain_queue(25), rate=22.5, customers=2_000_000, service=unit),
        "e2h2": measure(plain_queue(4), rate=3.4, customers=2_000_000, gap=erlang, service=mixture),
        "retrial": measure(Exchange(), rate=22.5, customers=300_000),
    }
    print(json.dumps(table))
