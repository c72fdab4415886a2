"""One solve of an interval's problem, of which `socp-m` may make several before it replies."""

import math
from typing import NamedTuple

from .bends import Optimum
from .opf.exactness import Assessment
from .opf.optimiser import Answer
from .opf.problem import Problem


class Attempt(NamedTuple):
    """`measured` judges the bounds as they were measured, and `solved` those of `problem`.

    `optimum` is None if there is no answer, or if its setpoints have no power flow.
    """

    problem: Problem
    measured: Assessment
    solved: Assessment
    answer: Answer | None
    optimum: Optimum | None
    curtailing: bool = False

    @property
    def shedding(self) -> bool:
        return self.optimum is not None and self.optimum.shedding

    @property
    def restraining(self) -> bool:
        return self.curtailing or self.shedding

    @property
    def cost_kw(self) -> float:
        if self.answer is None or self.optimum is None:
            return math.inf
        return self.answer.solution.cost * self.problem.network.base_kva
