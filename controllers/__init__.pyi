from .opf.apriori import CheckResult, check
from .opf.costs import Cost
from .opf.dispatch import solve_opf
from .opf.outcome import OpfResult
from .service import serve

__all__ = ["CheckResult", "Cost", "OpfResult", "check", "serve", "solve_opf"]
