"""The queue as Numba code over arrays.

`layout` names every field of the memory, and `memory` builds it. `loop` handles events one by one,
with the help of `calendar` (what is due when), `pools` (who is where) and `counting` (the
statistics); `recursion` is a shortcut for the plain queue. Compiled code allocates nothing: it
pauses when it needs random numbers or room, and `run` supplies them.

Compiled functions use no function or constant from outside this folder, since only a change in
here renews the disk cache.
"""
