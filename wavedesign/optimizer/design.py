"""`design`: from a request to a checked waveform, or to the reason that there is none."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Unpack

from wavedesign._runtime.threads import one_blas_thread
from wavedesign.core import Array, Waveform
from wavedesign.errors import InfeasibleError, InputError, warn
from wavedesign.optimizer import bounds
from wavedesign.optimizer.diagnosis import refusal, with_shortest_te
from wavedesign.optimizer.finish import Design
from wavedesign.optimizer.keywords import DesignKeywords, shows_keywords
from wavedesign.optimizer.limits import SHORTEST, Limits, unpacked
from wavedesign.optimizer.most_signal import most_signal as timed_for_signal
from wavedesign.optimizer.shortest import Timed, shortest_duration, shortest_te
from wavedesign.optimizer.solve import Solved, solve, spend_swings, with_fewest_swings
from wavedesign.optimizer.target import FREE, Target
from wavedesign.optimizer.user_functions import with_scales
from wavedesign.sequences.echo_timing import shortest_mixing
from wavedesign.sequences.imaging import Imaging

_TO_SPARE = 1.002
"""A design with more than this times the target's b has spent no swings to reach it."""


@shows_keywords
def design(
    gamma: float | str | None = None,
    tau: float | str | None = None,
    *,
    vomega: float | str | None = None,
    b: float | str | None = None,
    shortest: bool = False,
    family: str = FREE,
    objective: Callable[[Waveform], Array] | None = None,
    seed: int = 0,
    most_signal: bool = False,
    **keywords: Unpack[DesignKeywords],
) -> Design:
    """The best waveform that the scanner can play at one point: that with the highest b·exp(−0.02·swings).

    A quantity may also be text with a unit, such as ``b="5000s/mm2"``.

    Args:
        gamma: The exchange weighting Γ, in ms, or ``"free"``.
        tau: Vω^(−1/2), in ms, or ``"free"``.
        vomega: The restriction weighting Vω in s⁻², in place of `tau`.
        b: The b-value, in ms/µm². A symmetric waveform is scaled down to it. One with unequal sides takes
            the shape that gives it with the fewest swings. If b takes more swings than the best shape has,
            a warning says so.
        shortest: Minimize the duration that reaches `b`.
        family: ``fwf`` (free waveforms), ``sde``, ``dde``, ``ogse-cos`` or ``ogse-sin``.
        objective: A JAX function of a waveform, to minimize in place of −b. With `b`, b is held there.
        seed: Seeds the starts of the search.
        most_signal: Choose between a spin echo and a stimulated echo, and the timing, to leave the most
            signal at `b`. It needs `t1` and `t2`.
        **keywords: `scanner`, `gmax`, `te`, `shape` and the rest that `Limits` describes, or one as `limits`.

    Raises:
        InputError: If a value or a combination of them is invalid.
        InfeasibleError: If the request cannot be met. It carries the reason and the nearest design.

    Examples:
        >>> import wavedesign as wd
        >>> result = wd.design(gamma=23, tau=17, scanner=wd.Scanner(gmax=80, slew=70))
        >>> round(result.metrics.b, 1)
        13.5
    """
    target = Target.of(gamma, tau, vomega, b, shortest, family, objective, seed, most_signal)
    with one_blas_thread():
        return design_for(target, limits_for(target, keywords))


def _check_mixing(limits: Limits) -> None:
    if limits.mixing and limits.te and limits.echo.imaging:
        least = shortest_mixing(Imaging.of({}, limits.echo.imaging), limits.scanner)
        if limits.mixing < least:
            raise InfeasibleError(f"The sequence's spoiler needs a mixing time of {least:g} ms.", proven=True)


def _has_rival_shapes(target: Target, limits: Limits) -> bool:
    """With two free sides, many shapes are nearly as strong as the best. A given b takes the plainest."""
    is_plain_request = target.family == FREE and not (target.objective or target.shortest or limits.own)
    has_free_sides = limits.axes == 1 and not limits.timing.symmetric
    return bool(target.b and limits.cost and is_plain_request and has_free_sides)


def _beyond_best(target: Target, limits: Limits, best: Solved, fewest: Solved) -> Solved:
    """For a b that the best design falls short of: one with more swings and a warning, or a refusal."""
    found = fewest if fewest.design else best
    if not found.meets(target) and not bounds.against_b(target, limits):
        found = spend_swings(target, limits, limits.timing, best)
    if not found.meets(target):
        raise refusal(target, limits, found)
    if target.shortest:
        timing, strongest = shortest_duration(target, replace(limits, swing_cost=0), found)
        found = spend_swings(target, limits, timing, strongest)
    if best.design:
        warn(
            f"b = {target.b:g} ms/µm² takes {found.swings:.3g} swings of the gradient, where "
            f"{best.swings:.3g} give b = {best.highest_b:.4g}. More are louder, stimulate more, and "
            "get Vω from frequencies that cells do not see. Lower b to avoid them."
        )
    return found


def _at_given_timing(target: Target, limits: Limits) -> Solved:
    if bounds.against_point(target, limits):
        raise refusal(target, limits, None)
    fewest = Solved(None)
    if _has_rival_shapes(target, limits) and not bounds.against_b(target, limits):
        fewest = with_fewest_swings(target, limits, limits.timing)
        if fewest.highest_b > _TO_SPARE * (target.b or 0):
            return fewest
    best = solve(target, limits)
    if not best.meets(target):
        return _beyond_best(target, limits, best, fewest)
    if target.shortest:
        return shortest_duration(target, limits, best)[1]
    return fewest if fewest.design and fewest.swings < best.swings else best


def _at_best_timing(target: Target, limits: Limits) -> Timed:
    if proof := bounds.against_any_duration(target, limits):
        raise InfeasibleError(proof, proven=True)
    limits, best = (timed_for_signal if target.most_signal else shortest_te)(target, limits)
    return Timed(limits, best if best.meets(target) else _beyond_best(target, limits, best, Solved(None)))


def design_for(target: Target, limits: Limits) -> Design:
    """`design`, for a request that is already parsed."""
    try:
        limits = with_scales(limits, target.point(limits.timing)[1])
    except InfeasibleError as error:
        raise with_shortest_te(error, target, limits) from None
    _check_mixing(limits)
    if limits.te == SHORTEST:
        limits, found = _at_best_timing(target, limits)
    else:
        try:
            found = _at_given_timing(target, limits)
        except InfeasibleError as error:
            raise with_shortest_te(error, target, limits) from None
    assert found.design is not None
    if (limits.t1 or limits.t2) and found.design.metrics.signal_left is None:
        warn("signal_left needs te and t2, and for a stimulated echo t1.")
    for note in limits.notes_on([found.design.waveform]):
        warn(note)
    return found.design


def limits_for(target: Target, keywords: Mapping[str, Any]) -> Limits:
    """The limits in these keywords, or an `InputError` if they do not go with the target."""
    limits = Limits.of(**signal_keywords(keywords) if target.most_signal else keywords)
    if target.family != FREE and limits.axes > 1:
        raise InputError(f"The family {target.family} has one axis. Other shapes need free waveforms.")
    if target.shortest and limits.te is not None:
        raise InputError("With te, ask for the shortest as te = shortest.")
    if limits.te == SHORTEST and (target.b is None or target.objective):
        raise InputError("te = shortest needs the b-value to reach, and no objective of your own: give b.")
    return limits


def signal_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The limits that go with `most_signal`."""
    given = unpacked(keywords)
    if not given.keys() >= {"t1", "t2"}:
        raise InputError("most_signal needs the relaxation times: give t1 and t2.")
    if stray := [name for name in ("te", "duration", "before", "after", "mixing") if name in given]:
        raise InputError(f"most_signal chooses the timing, so it goes without {' and '.join(stray)}.")
    return given | {"te": SHORTEST}
