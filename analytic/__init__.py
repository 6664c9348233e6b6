"""Exact steady states and tail asymptotics of a `simq.Model`.

`solve` picks the cheapest exact method, names it and reports its residual. Nothing here simulates.
"""

import lazy_loader

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
