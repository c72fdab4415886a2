from .comparisons.runs import compare
from .reports import draw_report
from .single import run
from .sweeps.study import sweep

__all__ = ["compare", "draw_report", "run", "sweep"]
