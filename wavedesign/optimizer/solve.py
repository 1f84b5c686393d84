"""From a target and its limits to a checked design: problem, search, finish."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from wavedesign import families
from wavedesign._runtime.threads import one_blas_thread
from wavedesign.core import Timing, Waveform
from wavedesign.errors import InfeasibleError
from wavedesign.families.strongest import strongest_point
from wavedesign.metrics.encoding import weightings
from wavedesign.optimizer.finish import TARGET_TOLERANCE, Design, finish, on_raster
from wavedesign.optimizer.gentle_families import family_keywords_to_try
from wavedesign.optimizer.goals import B_MARGIN, at_least, held, point_goal
from wavedesign.optimizer.limits import Limits
from wavedesign.optimizer.parametrization import typical_gradient
from wavedesign.optimizer.polish import Gaps
from wavedesign.optimizer.problem import Problem
from wavedesign.optimizer.search import first_stage, search, suits_trains
from wavedesign.optimizer.solution import Solution, polished
from wavedesign.optimizer.target import FREE, Target
from wavedesign.optimizer.train_search import estimated_train
from wavedesign.optimizer.user_functions import corrected, met_by_vanishing

_NEARLY = 2e-4
"""A solution that violates less may still pass the final check, which has tolerances of its own."""

_ON_TARGET = 4e-3
"""For an estimate, how far a train's Γ and τ may be from the target's, as a share."""

_SPENDING_COST, _SPENDING_WEIGHT = 0.03, 0.3
"""In the search for the fewest swings that give a b: the cost of each, and the weight of log b."""

_WITHIN_REACH = 0.95
"""If a quick search gives this share of a b, a thorough one may give it all."""

_CORRECTIONS = 3
"""How often an equality of the user's is corrected for the difference between knots and the raster."""


@dataclass(frozen=True)
class Solved:
    """What a search found at one timing.

    Attributes:
        design: None if there is none.
        hints: The solution behind it, for the next search to start from.
        violation: How far the best attempt was from feasible, as in `Statistics`.
        estimated_b: From `estimate`, which makes no design: the highest b to expect.
    """

    design: Design | None
    hints: Sequence[Solution] = ()
    violation: float = 0.0
    estimated_b: float = 0.0

    @property
    def highest_b(self) -> float:
        """At full strength, or 0 if nothing was on target."""
        return self.design.highest_b if self.design else self.estimated_b

    def meets(self, target: Target) -> bool:
        return self.highest_b > (target.b or 0) * (1 - 1e-6)

    @property
    def swings(self) -> float:
        return (self.design and self.design.metrics.swings) or 0.0

    def worth(self, cost: float) -> float:
        """b·exp(−cost·swings), at full strength."""
        return self.highest_b * math.exp(-cost * self.swings)


def solve(
    target: Target,
    limits: Limits,
    timing: Timing | None = None,
    hints: Sequence[Solution] = (),
    thorough: bool = True,
    local: bool = False,
) -> Solved:
    """The best design at the target's point, scaled down to the target's b. It may fall short of that.

    `thorough` and `local` are as in `Problem`.
    """
    timing = timing or limits.timing
    if target.family != FREE:
        designs = [
            Solved(each) for each in family_designs(target, limits, timing) if _on_target(each, target)
        ]
        return max(
            designs,
            key=lambda each: (each.meets(target), round(each.worth(limits.cost), 6)),
            default=Solved(None),
        )
    problem = replace(Problem.of(target, limits, timing), thorough=thorough, local=local)
    found = solve_problem(problem, target, limits, hints)
    if limits.own and not target.objective:
        found = _second_try(found, target, limits, timing)
    return found if _on_target(found.design, target) else replace(found, design=None)


def can_estimate(target: Target, limits: Limits) -> bool:
    """Whether trains of lobes stand for a design, so that `estimate` is much quicker than `solve`."""
    return target.family == FREE and suits_trains(Problem.of(target, limits, limits.timing), math.inf)


def estimate(
    target: Target, limits: Limits, hints: Sequence[Solution] = (), thorough: bool = True, local: bool = False
) -> Solved:
    """About the highest b at the target, in a tenth of the time. Limits that seldom bind are left out."""
    if not can_estimate(target, limits):
        return solve(target, limits, thorough=False)
    problem = replace(Problem.of(target, limits, limits.timing), thorough=thorough, local=local)
    with one_blas_thread():
        train, hint = estimated_train(first_stage(problem), target.seed, hints)
    b, gamma, vomega = map(float, weightings(train))
    reached = {"gamma": gamma, "tau": 1e3 * vomega**-0.5}
    miss = max((abs(reached[name] / value - 1) for name, value in target.fixed.items()), default=0.0)
    return Solved(None, [hint], miss, b) if miss < _ON_TARGET else Solved(None, violation=miss)


def with_fewest_swings(
    target: Target, limits: Limits, timing: Timing, hints: Sequence[Solution] = ()
) -> Solved:
    """The design that gives the target's b with about the fewest swings, if one is found."""
    conditions = [*target.conditions, at_least("b", B_MARGIN)]
    goal = point_goal(
        *target.point(timing), target.b or 0, maximize={"b": _SPENDING_WEIGHT}, conditions=conditions
    )
    problem = replace(Problem.of(target, limits, timing, goal), swing_cost=_SPENDING_COST)
    found = solve_problem(problem, target, limits, hints)
    return found if found.meets(target) and _on_target(found.design, target) else Solved(None)


def spend_swings(target: Target, limits: Limits, timing: Timing, found: Solved) -> Solved:
    """Where `found` falls short of b: the fewest swings that give it, or else the strongest design."""
    if not limits.cost or found.design is None or target.family != FREE or target.objective:
        return found
    if (fewest := with_fewest_swings(target, limits, timing, found.hints)).design:
        return fewest
    # That b may still be within reach of more lobes than a train holds.
    strongest = solve(target, replace(limits, swing_cost=0), timing, found.hints, thorough=False)
    if _WITHIN_REACH * (target.b or 0) < strongest.highest_b and not strongest.meets(target):
        strongest = solve(target, replace(limits, swing_cost=0), timing, strongest.hints)
    if not strongest.meets(target):
        return max(found, strongest, key=lambda each: each.highest_b)
    fewer = with_fewest_swings(target, limits, timing, strongest.hints)
    return fewer if fewer.design and fewer.swings < strongest.swings else strongest


def solve_problem(problem: Problem, target: Target, limits: Limits, hints: Sequence[Solution] = ()) -> Solved:
    """Search, and finish what was found."""
    found, statistics = search(problem, target.seed, hints)
    if found.violation > _NEARLY:
        return Solved(None, violation=found.violation)
    design = _finished(found.waveform, problem.timing, target, limits)
    for _ in range(_CORRECTIONS * any(each.equality for each in limits.own)):
        if design is None:
            sampled = Waveform(*on_raster(found.waveform, problem.timing))
            exact = [corrected(each, found.waveform, sampled) for each in problem.constraints]
            found = polished(
                replace(problem, constraints=exact), found.layout, found.x, Gaps(1e-5, 1e-5), statistics
            )
            design = _finished(found.waveform, problem.timing, target, limits)
    return Solved(design and replace(design, statistics=statistics), [found])


def family_designs(target: Target, limits: Limits, timing: Timing) -> list[Design]:
    """The family's waveforms at or near the target that keep the limits."""
    designs: list[Design] = []
    for keywords in family_keywords_to_try(limits, timing):
        try:
            point = strongest_point(target.family, target.gamma, target.tau, limits.cost, **keywords)
            aimed = families.aim(target.family, *point, **keywords)
        except InfeasibleError:
            break
        found = (_finished(each, timing.centered_in(each), target, limits) for each in aimed)
        designs += [each for each in found if each is not None]
        hits = [each.highest_b for each in designs if _on_target(each, target)]
        # Slower ramps and less time reach no further, and are not needed once b is reached.
        if not hits or max(hits) >= (target.b or math.inf):
            break
    return designs


def _on_target(design: Design | None, target: Target) -> bool:
    return design is not None and target.miss(design.metrics) < TARGET_TOLERANCE


def _finished(knots: Waveform, timing: Timing, target: Target, limits: Limits) -> Design | None:
    try:
        design = finish(knots, timing, limits, target.as_dict(), target.b)
    except InfeasibleError:
        return None
    if limits.own and not Solved(design).meets(replace(target, b=target.b or math.inf)):
        return (
            None
            if met_by_vanishing(
                design.waveform, limits.own, typical_gradient(timing, target.point(timing)[1])
            )
            else design
        )
    return design


def _second_try(found: Solved, target: Target, limits: Limits, timing: Timing) -> Solved:
    """For the user's constraints, which need be neither smooth nor kept by a weaker waveform."""
    if found.design is None and found.hints and target.b:
        conditions = [held("b"), *target.conditions]
        goal = point_goal(*target.point(timing), target.b * (1 + 1e-6), maximize={}, conditions=conditions)
        return solve_problem(Problem.of(target, limits, timing, goal), target, limits, found.hints)
    free = solve(target, replace(limits, constraints=()), timing)
    weakened = free.design and _finished(free.hints[0].waveform, timing, target, limits)
    if free.design and weakened and not (found.design and found.design.highest_b >= weakened.highest_b):
        return Solved(replace(weakened, statistics=free.design.statistics), found.hints)
    return found
