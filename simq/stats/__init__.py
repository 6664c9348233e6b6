"""Output analysis on plain arrays; nothing here knows about queues.

Successive customers are strongly correlated, so intervals come from *rows*: sums over whole replications,
or over long batches of one. `intervals` turns rows into confidence intervals, `quantiles` inverts them, and
`series` finds where a run has settled and how long it remembers.
"""
