"""Hold simulation, exact results and measurements against each other.

Each command of the `simq` program beyond `solve` and `simulate` is one function here, of the same name.
"""

import lazy_loader

# The public names are listed in __init__.pyi and imported on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
