"""Why a request cannot be met, which limit to relax, and the nearest design that can be played."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from wavedesign.core import units
from wavedesign.errors import InfeasibleError, InputError
from wavedesign.optimizer import bounds
from wavedesign.optimizer.constraints.known_limits import OPTIONS
from wavedesign.optimizer.finish import Design
from wavedesign.optimizer.goals import Goal, at_least, point_goal
from wavedesign.optimizer.limits import SHORTEST, Limits
from wavedesign.optimizer.problem import Problem
from wavedesign.optimizer.shortest import shortest_te
from wavedesign.optimizer.solve import Solved, family_designs, solve, solve_problem
from wavedesign.optimizer.target import FREE, Target
from wavedesign.optimizer.user_functions import with_scales

_ATTRACTION = 4.0
_B_WEIGHT = 0.1
"""The nearest design gives up 40% of b to come 1% nearer. Without a trade, its b would tend to zero."""

_TAU_ON_SEVERAL_AXES = 0.4
"""Over gamma. Above this, a planar or spherical target is near the edge of its region, or beyond it."""
_HIGHEST_TAU = 1.7
"""Likewise on one axis."""

_TE_MARGINS = (1, 1.003, 1.01, 1.03)
_TE_STEP = 0.2
"""Advice rounds an echo time up to this many ms."""

_EASED = 1.5
_NOTABLE_GAIN = 1.02


def refusal(target: Target, limits: Limits, tried: Solved | None) -> InfeasibleError:
    """The error for a target that `tried` did not meet, or that a bound ruled out before any try."""
    if tried is not None and target.objective:
        tried = solve(replace(target, objective=None), limits)
    on_target = tried.design if tried else None
    proof = bounds.against_point(target, limits) or bounds.against_b(target, limits)
    kind = "free" if target.family == FREE else target.family
    if proof:
        reason = proof
    elif on_target and target.b:
        reason = (
            f"The search found no {kind} waveform with b = {target.b:g} ms/µm² at {target}: the strongest "
            f"has b = {on_target.metrics.b:.4g} ms/µm². No bound proves it impossible. "
        )
    else:
        reason = f"The search found no {kind} waveform with {target}. No bound proves it impossible. "
    if not proof:
        plain = replace(target, objective=None)
        reason += _optional_limit(plain, limits) or _basic_limit(plain, limits, tried or Solved(None))
    closest = on_target or nearest(target, limits)
    advisory = [
        name for name, option in OPTIONS.items() if option.advisory and getattr(limits, name) is not None
    ]
    if closest is None and advisory:
        loose = limits.without(advisory)
        if closest := solve(replace(target, objective=None), loose).design or nearest(target, loose):
            reason += " No waveform was found within the limits on η, so the nearest design ignores them."
    return InfeasibleError(reason, closest, proven=bool(proof))


def with_shortest_te(error: InfeasibleError, target: Target, limits: Limits) -> InfeasibleError:
    """The error with the shortest echo time that works, if the request has a shorter one."""
    if not isinstance(limits.te, float) or target.objective or bounds.against_any_duration(target, limits):
        return error
    usual = replace(limits, te=SHORTEST)
    shortest = shortest_te(target, with_scales(usual, target.point(usual.timing)[1]))
    if not (shortest.found.meets(target) and shortest.te > limits.te):
        return error
    # The user's next run has no solution to start from, so only what it finds by itself is named.
    for share in _TE_MARGINS:
        te = round(_TE_STEP * math.ceil(share * shortest.te / _TE_STEP - 1e-6), 6)
        if (found := solve(target, replace(shortest.limits, te=units.Stated(te)))).meets(target):
            reason = f"{error.reason} The shortest echo time that works is te = {te:g} ms."
            return InfeasibleError(reason, error.nearest or found.design, error.proven)
    return error


def nearest(target: Target, limits: Limits) -> Design | None:
    """A design near a point that cannot be reached, with the target's b if that can be had."""
    timing, target = limits.timing, replace(target, objective=None)
    if target.family != FREE:
        designs = family_designs(target, limits, timing)
        return min(designs, key=lambda each: target.miss(each.metrics), default=None)
    point, attraction = target.point(timing), dict.fromkeys(target.fixed, _ATTRACTION)

    def solved(goal: Goal) -> Solved:
        return solve_problem(
            replace(Problem.of(target, limits, timing, goal), thorough=False, swing_cost=limits.cost / 4),
            target,
            limits,
        )

    if target.b is not None and not bounds.against_b(Target(None, None, target.b), limits):
        weak = {"b": _B_WEIGHT / 40}
        found = solved(
            point_goal(
                *point, target.b, maximize=weak, conditions=[at_least("b", 1e-5)], attraction=attraction
            )
        )
        if found.meets(target):
            return found.design
    return solved(point_goal(*point, maximize={"b": _B_WEIGHT}, attraction=attraction)).design


def _optional_limit(target: Target, limits: Limits) -> str | None:
    """Which of the optional limits stand in the way, if the target can be met without them."""
    timing, kept = limits.timing, ["balance", *(name for name, option in OPTIONS.items() if option.encodes)]
    conditions = [each for each in limits.conditions(timing) if each.name not in kept]
    lifted = replace(
        limits.without(name for name in OPTIONS if OPTIONS[name].constraints and name not in kept),
        constraints=(),
    )
    found = solve(target, lifted, thorough=False) if conditions else Solved(None)
    if found.design is None or not found.meets(target):
        return None
    advice = []
    for each in conditions:
        if each.violation(found.design.waveform):
            if (
                each not in limits.own
                and OPTIONS[each.name].metavar
                and (metric := OPTIONS[each.name].metric)
            ):
                value = getattr(found.design.metrics, metric) * 1.001
                # The metric is the encoding's, and a whole shot stimulates a little more.
                reach = "above" if metric == "stimulation" and limits.te and limits.echo.imaging else "to"
                advice.append(f"raise {each.name} {reach} {value:.4g} {units.unit_of(each.name)}".strip())
            else:
                lifted_to = each not in limits.own and OPTIONS[each.name].lifted
                advice.append(
                    f"set {each.name} to {lifted_to}" if isinstance(lifted_to, str) else f"drop {each.name}"
                )
    return f"It can be met if you {' and '.join(dict.fromkeys(advice))}." if advice else None


def _relaxed(limits: Limits) -> Iterator[tuple[str, Limits]]:
    """Each basic limit eased by a half, with the words for that."""
    scanner, sides = limits.scanner, ("duration",) if limits.duration else ("before", "after")
    # A longer echo time gets a search of its own, and its pause is the sequence's.
    longer = {name: units.Stated(_EASED * getattr(limits, name)) for name in sides if limits.te is None}
    for values in (longer, {"pause": units.Stated(limits.pause / 2)}) if longer else ():
        with suppress(InputError):
            words = " and ".join(f"{name} = {value:.4g} ms" for name, value in values.items())
            yield words, replace(limits, **values)  # type: ignore[arg-type]
    for name in ("gmax", "slew"):
        value = units.Stated(_EASED * getattr(scanner, name))
        with suppress(InputError):
            stronger = replace(scanner, **{name: value})  # type: ignore[arg-type]
            yield f"{name} = {value:.4g} {units.unit_of(name)}", replace(limits, scanner=stronger)


def _basic_limit(target: Target, limits: Limits, tried: Solved) -> str:
    """What easing the duration, the pause, the amplitude or the slew rate would give."""
    gains, (gamma, tau) = [], target.point(limits.timing)
    timing, free = limits.timing, target.family == FREE
    for words, eased in _relaxed(limits):
        longer = eased.timing.active > 1.2 * timing.active
        # Off target, only what bears on where a free waveform can lie is worth a search.
        crowded = (
            timing.duration < 8 * max(gamma, tau / 2)
            if longer
            else eased.pause < limits.pause and gamma < timing.pause_ms + tau
        )
        if tried.design is None and free and not crowded:
            continue
        found = solve(
            replace(target, b=None), eased, hints=tried.hints, thorough=False, local=not longer
        ).design
        if found and (tried.design is None or found.metrics.b > _NOTABLE_GAIN * tried.design.metrics.b):
            gains.append((found.metrics.b, words))
    if gains:
        listed = "; ".join(f"{words} gives b = {b:.4g}" for b, words in sorted(gains, reverse=True))
        return f"Relax a limit{', or lower b' if tried.design else ''}: {listed} ms/µm²."
    if tried.design:
        return "Lower b, or relax gmax, slew and the duration together."
    if target.family != FREE:
        return (
            "A longer duration or a stronger scanner does not help. Move the target, or use the family fwf."
        )
    if limits.axes > 1 and tau > _TAU_ON_SEVERAL_AXES * gamma:
        easier = ", or drop isotropic" if limits.isotropic else ""
        return f"On several axes, tau stays well below gamma. Lower tau, or raise gamma{easier}."
    if tau > _HIGHEST_TAU * gamma:
        return "The region ends near tau = 1.8·gamma, whatever the duration. Lower tau, or raise gamma."
    if gamma > limits.timing.duration / 4 or tau > limits.timing.duration / 5:
        return "Allow a much longer duration, or move the target toward the nearest design."
    return (
        "A short gamma needs a short tau, and a pause and a raster well below both. "
        "Shorten those, or move the target toward the nearest design."
    )
