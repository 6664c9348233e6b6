from .fitting.run import fit
from .staffing.run import staff
from .studies.run import study
from .tails.run import tail
from .validation.run import validate

__all__ = [
    "fit",
    "staff",
    "study",
    "tail",
    "validate",
]
