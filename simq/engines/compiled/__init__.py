"""The queue as a Numba event loop over arrays.

`layout` names every field of the loop's memory. `loop` handles the events, with the help of
`calendar` (what is due when), `pools` (who is where) and `counting` (the statistics). The loop
allocates nothing: it pauses when it needs random numbers or room, and `compiled_run` supplies them.

Nothing here imports from the rest of simq but `simq.jit`, since the disk cache is renewed only when
a file in this folder changes.
"""
