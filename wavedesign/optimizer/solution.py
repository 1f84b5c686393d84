"""A polished waveform, and what it took to find."""

import math
import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavedesign._runtime.threads import cores
from wavedesign.core import Waveform
from wavedesign.metrics.switching import paid_swings
from wavedesign.optimizer.parametrization import Layout
from wavedesign.optimizer.polish import Gaps, compile_ahead, polish
from wavedesign.optimizer.problem import Problem

FEASIBLE = 1.5e-7
"""The largest violation of a solution. It is within the margin that the program adds to inequalities."""

HOPELESS = 0.05
"""Neither more knots nor another constraint is worth trying on a solution that violates more."""

_REFINING_GAPS = Gaps(first=3e-3, last=1e-5)
_FOLLOWING_GAPS = Gaps(first=1e-2, last=1e-4)
"""The solution of another problem has further to go than one on other knots."""
_STAYING_GAPS = Gaps(first=1e-3, last=1e-4)
"""For a start on its own knots, at its own timing."""
_GAP_PER_STRETCH = 0.06
"""Where only the timing changes, the first gap grows by this times the share by which it does."""


@dataclass
class Statistics:
    """What the search for a design took. All are 0 for a fixed family, which needs none.

    Attributes:
        starts: How many starting waveforms were explored.
        polishes: How many runs of the interior-point method there were.
        iterations: Their Newton steps, in all.
        knots: How many knots the best solution has.
        violation: Its largest unmet residual, as a share of that residual's scale.
    """

    starts: int = 0
    polishes: int = 0
    iterations: int = 0
    knots: int = 0
    violation: float = 0.0


@dataclass(frozen=True, eq=False)
class Solution:
    """A polished waveform, which is feasible or as near to it as the polish came."""

    layout: Layout
    x: np.ndarray
    loss: float
    violation: float

    @property
    def feasible(self) -> bool:
        return self.violation < FEASIBLE

    @cached_property
    def waveform(self) -> Waveform:
        return self.layout.waveform(self.x)

    @property
    def rank(self) -> tuple[float, float]:
        """Sorts feasible solutions by loss, and after them the others by violation."""
        return (0.0 if self.feasible else self.violation, self.loss)


_PREPARED: set[object] = set()


def prepare_polish(problem: Problem, per_side: int) -> None:
    """The first time that a kind of problem comes up, compile its polish on another core."""
    kind = (*(each.function for each in problem.constraints), problem.timing.symmetric, problem.timing.axes)
    if kind not in _PREPARED and cores() > 1 and not problem.own:
        _PREPARED.add(kind)
        program = problem.program(Layout.spread(problem.timing, per_side, problem.unit))
        threading.Thread(target=compile_ahead, args=(program,)).start()


def polished(
    problem: Problem,
    layout: Layout,
    x: np.ndarray,
    gaps: Gaps,
    statistics: Statistics,
    signs: np.ndarray | None = None,
) -> Solution:
    """The local optimum near x. See `polish` for the gaps and the signs."""
    result = polish(problem.program(layout), x, gaps, signs=signs)
    statistics.polishes += 1
    statistics.iterations += result.iterations
    paid = paid_swings(layout.waveform(result.x)) if math.isfinite(result.loss) else 0
    return Solution(layout, result.x, result.loss + problem.swing_cost * paid, result.violation)


def best_of(solutions: list[Solution]) -> Solution:
    return min(solutions, key=lambda each: each.rank)


def refined(problem: Problem, start: Solution, per_side: int, statistics: Statistics) -> Solution:
    """The better of a solution and its polish on knots that crowd where it bends."""
    layout = start.layout.adapted(start.waveform, per_side)
    found = polished(
        problem, layout, layout.sample(start.waveform, layout.timing), _REFINING_GAPS, statistics
    )
    return best_of([start, found])


def followed(problem: Problem, hint: Solution, statistics: Statistics) -> Solution:
    """The local optimum near the solution of a similar problem."""
    timing, old, layout = problem.timing, hint.layout.timing, hint.layout
    if problem.local and timing == old and layout.unit == problem.unit:
        return polished(problem, layout, hint.x, _STAYING_GAPS, statistics)
    waveform = Waveform(np.interp(hint.layout.t, old.corners, timing.corners), hint.waveform.g)
    layout = Layout(timing, (), problem.unit).adapted(waveform, hint.layout.per_side)
    gaps, stretch = _FOLLOWING_GAPS, abs(timing.active / old.active - 1)
    if problem.local and stretch:
        gaps = gaps._replace(first=min(gaps.first, 2 * gaps.last + _GAP_PER_STRETCH * stretch))
    return polished(problem, layout, layout.sample(waveform, timing), gaps, statistics)
