"""The general solver: cvxpy and Clarabel on the cone program of `formulation`."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .problem import Problem, Solution, Status, unsolved

if TYPE_CHECKING:
    from .program import Program

# cvxpy's compiled form of a reusable program takes memory that is quadratic in its nodes and devices.
LARGEST_REUSED = 600
PROGRAMS_KEPT = 6


class ConeSolver:
    def __init__(self) -> None:
        self._programs: dict[tuple[object, ...], Program] = {}

    def solve(self, problem: Problem) -> Solution:
        if not _is_finite(problem):
            return unsolved(Status.FAILED, "cvxpy", "an injection, a bound or a cost is not a finite number")
        if problem.violation_price is not None:
            # The price of slack dwarfs every other cost and takes digits from them. While no limit is worth
            # that price, hard limits have the same optimum.
            network = problem.network
            floored = replace(network, v_min=np.maximum(network.v_min, problem.v_floor))
            hard = replace(problem, network=floored, violation_price=None)
            program = self._program(hard)
            solution = program.solve(hard)
            if solution.status == Status.SOLVED and program.dearest_limit() <= problem.violation_price:
                return solution
        return self._program(problem).solve(problem)

    def _program(self, problem: Problem) -> "Program":
        from .program import Program, shape_of  # cvxpy takes a second to import

        if len(problem.network) + len(problem.controls) > LARGEST_REUSED:
            return Program(problem, reusable=False)
        shape = shape_of(problem)
        program = self._programs.pop(shape, None) or Program(problem, reusable=True)
        self._programs[shape] = program
        if len(self._programs) > PROGRAMS_KEPT:
            del self._programs[next(iter(self._programs))]
        return program


def _is_finite(problem: Problem) -> bool:
    c = problem.controls
    arrays = (problem.p, problem.q, c.p_min, c.p_max, c.q_min, c.q_max, c.cost_p, c.cost_pp, c.cost_q)
    return bool(np.isfinite(np.concatenate([*arrays, problem.network.v_source, [problem.import_p]])).all())
