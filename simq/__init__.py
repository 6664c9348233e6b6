"""Describe a multi-server queue once, and simulate it.

A `Model` joins arrivals, groups of `Servers`, a waiting room, patience and a `Retrial` orbit. Build one in
Python or `load` it from a file or Kendall shorthand; `simulate` gives estimates with confidence intervals.
"""

import lazy_loader

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
