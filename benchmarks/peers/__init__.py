"""The queues of `benchmarks.speed` in other simulators. Nothing here imports simq.

`ciw_queues` and `cimba_queues` are scripts, so that they can run under another interpreter. Each
prints a JSON object from a model's key to its customers per CPU second and its mean wait.
"""
