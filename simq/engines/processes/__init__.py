"""The queue in SimPy: the readable definition of the system.

`queue` holds the processes and events, `timers` the events that keep the tie rule, and `recorder` the
statistics. `run` takes the queue through one replication.
"""
