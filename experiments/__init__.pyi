from .fitting.run import fit
from .papers.run import reproduce
from .reports.figures import save_figures
from .reports.page import report
from .staffing.run import staff
from .studies.run import load_study, study
from .tails.run import tail
from .validation.run import validate

__all__ = [
    "fit",
    "load_study",
    "report",
    "reproduce",
    "save_figures",
    "staff",
    "study",
    "tail",
    "validate",
]
