"""The sequence and the timing that leave the most signal: a spin echo, or a stimulated echo.

Hundreds of timings are compared, so that is done with estimates. Only the best are then designed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavedesign.core import units
from wavedesign.optimizer import bounds
from wavedesign.optimizer.limits import Limits
from wavedesign.optimizer.shortest import Timed, shortest_te
from wavedesign.optimizer.solve import estimate, solve
from wavedesign.optimizer.target import Target
from wavedesign.sequences.echo_timing import shortest_mixing
from wavedesign.sequences.imaging import Imaging

_LONGEST_TE = 300.0
"""No stimulated echo with a longer one is tried."""

_MIXING_SHARES = np.array([0.96, 0.88, 0.75, 0.6, 0.4, 0.2])
"""Of 3Γ. Holding q gives Γ a third of its time, and two lobes that far apart give it half."""
_FREE_MIXING_TIMES = np.geomspace(10, 640, 7)
_STEPS, _FREE_STEPS = (0.06, 0.005), (0.4, 0.05)
"""The first and the least step of the mixing time, as shares of it. A given Γ leaves it little room."""

_MIXING_TOLERANCE = 0.01
_RIVAL = 0.7
"""Estimates leave out limits such as that on stimulation, which costs a spin echo and a stimulated echo
unequal time. So one with this share of the other's signal is still designed."""

_AS_ESTIMATED = 0.97

_SHARED_RIVAL = 0.25
"""A stimulated echo with this share of its own spin echo's signal may still spare other points a long TE."""

_MIXING_MARGINS = (1, 1.01, 1.025, 1.06)
"""Over the estimate of the least mixing time."""

_TE_MARGINS = (1, 1.003, 1.01, 1.03, 1.1)
"""A search without hints may need a little more time than one that followed a solution."""


def _signal(timed: Timed, target: Target) -> float:
    limits = timed.limits
    return (
        limits.timing.timeline.signal_left(limits.t1, limits.t2) or 0.0 if timed.found.meets(target) else 0.0
    )


def _with_mixing(limits: Limits, mixing: float) -> Limits:
    """With this mixing time, or the shortest that the sequence can play."""
    least = shortest_mixing(Imaging.of({}, limits.echo.imaging or {"readout": "none"}), limits.scanner)
    return replace(limits, mixing=units.Stated(max(round(mixing, 1), least)) if mixing else None)


def _stimulated(
    target: Target, limits: Limits, to_beat: float, rough: bool = True, best: Timed | None = None
) -> Timed | None:
    """The best stimulated echo or a `rough` estimate of it, if one leaves more than `to_beat`.

    A mixing time is better only if the target is met at the TE that would tie, so most take one try. Given
    the `best` so far, only the mixing times near its own are tried.
    """
    t1, t2 = limits.t1 or 0, limits.t2 or 0

    def improves(mixing: float) -> bool:
        nonlocal best, to_beat
        tie = min(t2 * (math.log(0.5 / max(to_beat, 1e-300)) - mixing / t1), _LONGEST_TE)
        if not 1 <= mixing < units.MAX_DURATION - _LONGEST_TE or tie <= limits.echo.te_for(0):
            return False
        trial = replace(_with_mixing(limits, mixing), te=units.Stated(limits.echo.rounded(tie)))
        if bounds.against_point(target, trial) or bounds.against_b(target, trial):
            return False
        found = shortest_te(target, trial, longest=tie, rough=rough)
        if is_better := _signal(found, target) > to_beat:
            best, to_beat = found, _signal(found, target)
        return is_better

    step, least_step = _STEPS if target.gamma else _FREE_STEPS
    if best:
        step, least_step = step / 2, 2 * least_step
    else:
        for mixing in 3 * target.gamma * _MIXING_SHARES if target.gamma else _FREE_MIXING_TIMES:
            improves(mixing)
    while best is not None and step > least_step:
        mixing = best.limits.mixing or 0
        if not (improves(mixing * (1 + step)) or improves(mixing / (1 + step))):
            step /= 2
    return best


def _estimates(target: Target, limits: Limits, rival: float) -> list[Timed]:
    """The spin echo at its shortest, and a stimulated echo with at least the share `rival` of its signal."""
    spin = shortest_te(target, limits, rough=True)
    stimulated = _stimulated(target, limits, rival * _signal(spin, target))
    return [each for each in (spin, stimulated) if each and _signal(each, target)]


def most_signal(target: Target, limits: Limits) -> Timed:
    """The better of the two sequences, each at its best timing. If neither meets the target, a spin echo."""
    estimates = _estimates(target, limits, _RIVAL)
    highest = max((_signal(each, target) for each in estimates), default=0.0)
    designed = [
        shortest_te(target, each.limits, near=each.te)
        for each in estimates
        if _signal(each, target) >= _RIVAL * highest
    ]
    best = max(designed, key=lambda each: _signal(each, target), default=None)
    if best and _signal(best, target) >= _AS_ESTIMATED * highest:
        if not best.limits.mixing:
            return best
        # Knots can reach where no train does, so the designs nearby are compared too.
        return _stimulated(target, limits, _signal(best, target), rough=False, best=best) or best
    # The estimates misled, so designs are compared in their place.
    best = best if best and _signal(best, target) else shortest_te(target, limits)
    return _stimulated(target, limits, _signal(best, target), rough=False) or best


def _least_mixing(target: Target, limits: Limits, te: float, enough: float) -> Timed:
    """At a given echo time, estimated: a spin echo, or else the least mixing time that meets the target."""

    def at(mixing: float) -> Timed:
        trial = _with_mixing(replace(limits, te=units.Stated(te)), mixing)
        return Timed(trial, estimate(target, trial))

    if (spin := at(0)).found.meets(target):
        return spin
    best, too_little = at(enough), 0.0
    while best.found.meets(target) and enough - too_little > max(_MIXING_TOLERANCE * enough, 1):
        middle = (too_little + enough) / 2
        if (trial := at(middle)).found.meets(target):
            best, enough = trial, middle
        else:
            too_little = middle
    return best


def _confirmed(target: Target, limits: Limits, te: float, enough: float) -> Limits | None:
    """At this echo time, the limits with about the least mixing time at which a design meets the target."""
    estimated = _least_mixing(target, limits, te, enough).limits
    least = estimated.mixing or 0
    for mixing in dict.fromkeys([*(min(margin * least, enough) for margin in _MIXING_MARGINS), enough]):
        if solve(target, trial := _with_mixing(estimated, mixing)).meets(target):
            return trial
    return None


def shared_most_signal(requests: Sequence[tuple[Target, Limits]]) -> list[Limits] | None:
    """Each request's limits with one TE and its own mixing time, so that the weakest signal is highest."""
    options = [_estimates(target, limits, _SHARED_RIVAL) for target, limits in requests]
    if not all(options):
        return None
    points = [(*request, own[-1].limits.mixing or 0) for request, own in zip(requests, options, strict=True)]

    # The best echo time is one at which some point is just met. That point's signal bounds the weakest.
    least = max(min(each.te for each in own) for own in options)
    candidates = [
        (target, each)
        for (target, _), own in zip(requests, options, strict=True)
        for each in own
        if each.te >= least
    ]
    candidates.sort(key=lambda each: -_signal(each[1], each[0]))
    (target, chosen), highest = candidates[0], 0.0
    for owner, timed in candidates:
        if _signal(timed, owner) <= highest:
            break
        weakest = min(
            _signal(_least_mixing(one, limits, timed.te, enough), one) for one, limits, enough in points
        )
        if weakest > highest:
            target, chosen, highest = owner, timed, weakest
    shortest = shortest_te(target, chosen.limits, near=chosen.te).te
    for margin in _TE_MARGINS:
        te, confirmed = chosen.limits.echo.rounded(margin * shortest), []
        # The point that sets the echo time is the likeliest to fail, so it goes first.
        for one, limits, enough in sorted(points, key=lambda each: each[0] is not target):
            if not (found := _confirmed(one, limits, te, enough)):
                break
            confirmed.append((one, found))
        else:
            return [next(found for one, found in confirmed if one is each) for each, _ in requests]
    return None
