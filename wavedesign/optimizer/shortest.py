"""The shortest duration or echo time that meets a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from wavedesign.core import Timing, units
from wavedesign.core.timing import FEWEST_STEPS
from wavedesign.optimizer.bounds import least_duration
from wavedesign.optimizer.limits import SHORTEST, Limits
from wavedesign.optimizer.solve import Solved, can_estimate, estimate, solve
from wavedesign.optimizer.target import Target
from wavedesign.sequences.echo_timing import te_step

_TOLERANCE = 3e-4
"""The search ends when it has the length to within this share of it."""
_ROUGH_TOLERANCE = 3e-3
"""The same for estimates, and where there is no b whose shortfall would show the way."""
_MOST_TRIALS = 60

_NEAR = 0.06
"""Within this share of a solved length, the solution is followed in place of a new search."""
_NEAR_FREE = 0.15
"""The same where Γ and τ are both free. The best shape then only stretches, and needs no second search."""

_FIRST_TRY, _FIRST_TRY_WITH_NULLS = 1.15, 1.5
"""Over the echo time below which a bound rules the target out. Nulled moments and currents take more time."""
_MOST_GROWTHS = 8
_BLIND_GROWTH, _LEAST_GROWTH, _MOST_GROWTH = 1.3, 1.02, 1.5
"""The factor by which the echo time grows if no waveform was on target, and its limits otherwise."""
_OVERSHOOT = 1.02
_NEAR_MISS = 1.2
"""Where b must grow by less than this factor, the cube of the time tells how much longer that takes."""
_LEAST_PROGRESS = 1.02
"""If two longer echo times in a row raise b by less than this factor, more time does not help."""
_LEAST_APPROACH = 1.1
"""Likewise for the factor by which they bring a waveform nearer to a target that it misses."""


class Timed(NamedTuple):
    """Limits with an echo time, and what was found within them."""

    limits: Limits
    found: Solved

    @property
    def te(self) -> float:
        return float(self.limits.te or 0)


def _surplus(found: Solved, target: Target) -> float:
    """Zero where b is just reached. b grows about as the cube of the time, so this is nearly linear in it."""
    return (found.highest_b / target.b) ** (1 / 3) - 1 if found.highest_b and target.b else -math.inf


def _predicted(known: Sequence[tuple[int, float]], active_at: Callable[[int], float]) -> float:
    """The length without surplus, or NaN: by the secant, or from a single length by the cube of its time."""
    (one, low), (two, high) = known[-2:] if len(known) > 1 else (known[0], known[0])
    slope = (high - low) / (two - one) if two != one else (1 + high) / active_at(two)
    return two - high / slope if math.isfinite(high + slope) and slope > 0 else math.nan


def _least_length(
    target: Target,
    solved_at: Callable[..., Solved],
    active_at: Callable[[int], float],
    lowest: int,
    tries: Mapping[int, Solved],
    tolerance: float,
) -> tuple[int, Solved]:
    """The least length above `lowest` at which the target is met.

    The highest b grows with the length, so this finds the root of the surplus: by the secant where it can,
    and else by bisection. Following a solution can miss a better one, so a full search checks the end.

    Args:
        target: What is to be met.
        solved_at: Takes a length and the keywords `hints` and `local` of `solve`.
        active_at: The time for encoding at a length, in the same whole steps.
        lowest: A length that is too short.
        tries: What was found so far, by length. The last one meets the target.
        tolerance: As a share of the length.
    """
    *_, (length, best) = tries.items()
    too_short, is_checked = lowest, True
    known = [(each, _surplus(found, target)) for each, found in tries.items() if found.highest_b]
    only_stretches = bool(target.b and best.hints and not target.fixed)
    trusted_from = length * (1 - _NEAR_FREE) if only_stretches else math.inf
    for _ in range(_MOST_TRIALS):
        margin = max(1, math.floor(tolerance * length))
        is_bracketed = length - too_short <= margin
        if is_bracketed and is_checked:
            break
        guess = _predicted(known, active_at)
        is_from_best = length in dict(known[-2:])
        if is_from_best and max(length - margin, trusted_from) < guess <= length:
            break
        if is_bracketed:
            trial = too_short
        else:
            trial = math.ceil(guess if too_short < guess <= length + 1 else (too_short + length) / 2)
            trial = min(max(trial, too_short + margin), length - margin)
        is_trusted = trial > trusted_from
        is_near = is_trusted or (not is_bracketed and trial > (1 - _NEAR) * length)
        local = is_near and bool(best.hints)
        found = solved_at(trial, hints=best.hints, local=local)
        known += [(trial, _surplus(found, target))] if found.highest_b else []
        if not found.meets(target):
            too_short, is_checked = trial, is_trusted or not local
            continue
        best, length = found, trial
        if is_bracketed:
            too_short, is_checked = lowest, True
    return length, best


def shortest_duration(target: Target, limits: Limits, longest: Solved) -> tuple[Timing, Solved]:
    """Cut both sides alike for as long as the target's b is reached, as it is in `longest`."""
    timing = limits.timing
    half = timing.steps // 2
    spare = (timing.duration - least_duration(target, limits)) / (2 * timing.raster)
    lowest = half - min(math.floor(spare), min(timing.before, timing.after) - FEWEST_STEPS) - 1
    length, found = _least_length(
        target,
        lambda each, **effort: solve(target, limits, timing.shortened(half - each), **effort),
        lambda each: timing.shortened(half - each).active / (2 * timing.raster),
        lowest,
        {half: longest},
        _TOLERANCE if target.b else _ROUGH_TOLERANCE,
    )
    return timing.shortened(half - length), found


def _has_stalled(tries: list[Solved]) -> bool:
    """Whether the last of some ever longer echo times has come no nearer than those before."""
    if len(tries) < 3:
        return False
    earlier, before, last = tries[-3:]
    if last.highest_b:
        return last.highest_b < _LEAST_PROGRESS * before.highest_b
    return _LEAST_APPROACH * last.violation > earlier.violation


class _EchoTimes(NamedTuple):
    """The echo times that a search may try, as whole steps of the sequence's raster.

    Attributes:
        lowest: At this one and below, a bound rules the target out.
        most: The longest.
    """

    target: Target
    limits: Limits
    step: float
    lowest: int
    most: int

    @classmethod
    def of(cls, target: Target, limits: Limits, longest: float | None) -> _EchoTimes:
        echo, step, mixing = limits.echo, te_step(limits.scanner), limits.mixing or 0
        least = echo.te_for(least_duration(target, replace(limits, te=SHORTEST)) - mixing)
        most = min(units.MAX_DURATION - mixing - 1 + echo.excitation + echo.readout_lead, longest or math.inf)
        return cls(target, limits, step, round(least / step) - 1, math.floor(most / step))

    def at(self, length: int) -> Limits:
        return replace(self.limits, te=units.Stated(round(length * self.step, 9)))

    def active_at(self, length: int) -> float:
        return self.at(length).timing.active / self.step

    def after_miss(self, length: int, found: Solved, is_first: bool) -> int:
        """The echo time to try after one that is too short."""
        if not found.highest_b:
            return round(length * _BLIND_GROWTH)
        shortfall = (self.target.b or 0) / found.highest_b
        if is_first and shortfall < _NEAR_MISS and not self.target.fixed:
            return math.ceil(_predicted([(length, _surplus(found, self.target))], self.active_at))
        return round(length * min(max(_OVERSHOOT * shortfall**0.5, _LEAST_GROWTH), _MOST_GROWTH))

    def least(
        self, solver: Callable[..., Solved], first: int, tolerance: float, **at_first: Any
    ) -> tuple[int, Solved]:
        """The least at which the target is met, or failing that the best try.

        Args:
            solver: Takes the limits, and the keywords of `solve`.
            first: The echo time to begin with. Longer ones follow until one is enough.
            tolerance: As a share of the echo time.
            **at_first: The solver's keywords for the first try.
        """

        def solved_at(length: int, **keywords: Any) -> Solved:
            return solver(self.at(length), **keywords)

        tries: dict[int, Solved] = {}
        too_short, length = self.lowest, first
        while len(tries) < _MOST_GROWTHS and too_short < self.most and not _has_stalled([*tries.values()]):
            length = min(length, self.most)
            found = tries[length] = solved_at(length, **at_first)
            if found.meets(self.target):
                return _least_length(self.target, solved_at, self.active_at, too_short, tries, tolerance)
            too_short, length = length, self.after_miss(length, found, is_first=len(tries) == 1)
            is_near = length < (1 + _NEAR) * too_short
            at_first = {"hints": found.hints, "local": is_near and not self.target.fixed}
        length = max(tries, key=lambda each: (tries[each].highest_b, each), default=self.most)
        return length, tries.get(length, Solved(None))


def _is_plain(target: Target, limits: Limits) -> bool:
    """With nothing but b to meet there are few local optima, unless further constraints make some."""
    return not target.fixed and not limits.eddy_null and limits.null_moments < 2 and limits.axes == 1


def shortest_te(
    target: Target,
    limits: Limits,
    longest: float | None = None,
    near: float | None = None,
    rough: bool = False,
) -> Timed:
    """The limits at the least echo time that meets the target. Failing that, those of the best try.

    Estimates come first where they can, and only the echo times near theirs are designed.

    Args:
        target: What is to be met.
        limits: Their own echo time does not matter.
        longest: Try this echo time first, and no longer one.
        near: Try this one first.
        rough: Only `estimate` it.
    """
    times, is_plain = _EchoTimes.of(target, limits, longest), _is_plain(target, limits)

    def estimated(timed: Limits, **keywords: Any) -> Solved:
        return estimate(target, timed, thorough=rough or not is_plain, **keywords)

    def designed(timed: Limits, **keywords: Any) -> Solved:
        return solve(target, timed, thorough=not is_plain, **keywords)

    first_try = _FIRST_TRY_WITH_NULLS if limits.null_moments or limits.eddy_null else _FIRST_TRY
    first = min(round(times.lowest * first_try), times.most)
    if longest:
        first = times.most
    elif near:
        first = max(math.ceil(near / times.step), times.lowest + 1)
    if rough:
        length, found = times.least(estimated, first, _ROUGH_TOLERANCE)
        return Timed(times.at(length), found)

    at_first: dict[str, Any] = {}
    if not (longest or near) and can_estimate(target, times.at(first)):
        length, found = times.least(estimated, first, _TOLERANCE if is_plain else _ROUGH_TOLERANCE)
        if found.meets(target):
            first, at_first = length, {"hints": found.hints, "local": is_plain}
    length, found = times.least(designed, first, _TOLERANCE if target.b else _ROUGH_TOLERANCE, **at_first)
    return Timed(times.at(length), found)
