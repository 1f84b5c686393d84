"""The waveforms of a fixed family at a target (Γ, τ)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavedesign.core import PathLike, Scanner, Timing, Waveform, units
from wavedesign.families.subfamilies import Subfamily, fixed_family, subfamilies
from wavedesign.metrics.encoding import weightings

TOLERANCE = 9e-4
"""How far Γ and Vω may be from the target. Rounding for the file must not take them past 0.1%."""

_EXACT = 1e-6
_DETAIL = 128
_NEAREST = 4
_RIPPLES = np.array([(0.01, 0), (-0.01, 0), (0.025, 0.002), (-0.025, -0.002)])


class _Aimed(NamedTuple):
    subfamily: Subfamily
    point: np.ndarray
    b: float
    errors: np.ndarray

    @property
    def miss(self) -> float:
        return float(abs(self.errors).max())

    @property
    def distance(self) -> float:
        return float(self.errors @ self.errors)


def _errors(waveform: Waveform, target: np.ndarray) -> np.ndarray:
    return np.log(np.array(weightings(waveform)[1:]) / target)


def _solve(
    subfamily: Subfamily, build: Callable[..., Waveform], target: np.ndarray, start: ArrayLike
) -> _Aimed:
    """The point of a subfamily that is nearest to the target, in the logarithms of Γ and Vω."""
    from scipy.optimize import least_squares

    # Solving for the move from the start makes the first step small, so that it does not leap over a fold.
    start = np.asarray(start)
    found = least_squares(
        lambda move: _errors(build(*(start + move)), target),
        np.zeros(2),
        bounds=(-start, 1 - start),
        method="dogbox",
        x_scale=(0.005, 0.1),
        ftol=1e-5,
        gtol=1e-11,
        max_nfev=50,
    )
    point = (start + found.x).clip(0, 1)
    return _Aimed(subfamily, point, float(weightings(build(*point))[0]), found.fun)


def _start(subfamily: Subfamily, v: float, target: np.ndarray) -> tuple[float, float]:
    """About the smallest block with the target's Vω at this v.

    It is never the largest, where v has no effect and a solver stalls.
    """
    shares = np.append(
        np.geomspace(1e-3, 0.1, 5), np.linspace(0.2, 0.97, 12 if subfamily.family == "sde" else 3)
    )
    sizes = (1 + np.log(shares) / np.log(subfamily.sizes[1] / subfamily.sizes[0])).clip(0)
    too_slow = np.array([-_errors(subfamily.at(u, v), target)[1] for u in sizes])
    rising = slice(too_slow.argmax() + 1)
    return float(np.interp(0, too_slow[rising], sizes[rising])), v


def _solutions(subfamily: Subfamily, target: np.ndarray) -> list[_Aimed]:
    # Wide SDE pulses close together and narrower ones further apart can share a point.
    gaps = (0.0, 0.02, 0.08, 0.25, 0.6, 1.0) if subfamily.family == "sde" else (0.5,)
    aimed = [_solve(subfamily, subfamily.at, target, _start(subfamily, v, target)) for v in gaps]
    distinct: list[_Aimed] = []
    for one in sorted(aimed, key=lambda one: one.distance):
        if all(abs(one.b / other.b - 1) > 1e-3 for other in distinct):
            distinct.append(one)
    return distinct


def _closest_pulses(aimed: Sequence[_Aimed], target: np.ndarray) -> list[_Aimed]:
    """DDE's pulses can be any distance apart. The least that hits is strongest, so bisect for it."""
    first = next((index for index, one in enumerate(aimed) if one.miss < _EXACT), 0)
    if not first:
        return []
    best, too_close = aimed[first], aimed[first - 1].subfamily.variant
    for _ in range(8):
        subfamily = replace(best.subfamily, variant=(too_close + best.subfamily.variant) / 2)
        one = _solve(subfamily, subfamily.at, target, best.point)
        best, too_close = (one, too_close) if one.miss < _EXACT else (best, subfamily.variant)
    return [best]


def _on_raster(one: _Aimed, target: np.ndarray) -> _Aimed:
    """Lobes of only a few raster steps make Vω ripple with the timing, so a lost hit gets further starts."""
    best = _solve(one.subfamily, one.subfamily.on_raster, target, one.point)
    for move in _RIPPLES:
        if one.miss < _EXACT and best.miss >= TOLERANCE:
            other = _solve(one.subfamily, one.subfamily.on_raster, target, (one.point + move).clip(0, 1))
            best = min(best, other, key=lambda each: each.distance)
    return best


def aim(
    family: str,
    gamma: units.Value,
    tau: units.Value,
    *,
    scanner: Scanner | PathLike | None = None,
    duration: units.Value = 120.0,
    pause: units.Value = 9.0,
) -> list[Waveform]:
    """The waveforms of a fixed family at a target, each as strong as the scanner allows.

    The keywords are those of `Limits`.

    Args:
        family: ``sde``, ``dde``, ``ogse-cos`` or ``ogse-sin``.
        gamma: Γ, in ms.
        tau: τ, in ms.

    Returns:
        Those whose Γ and Vω are within 0.1% of the target, strongest first. If there are none, a few of
        the nearest, nearest first. They are mirror-symmetric and given by their corners, which lie on
        the raster. The timeline has the 180° pulse at the middle.

    Raises:
        InfeasibleError: If the raster is too coarse for any waveform of the family.

    Examples:
        >>> import wavedesign as wd
        >>> pair, *others = wd.families.aim("sde", gamma=24, tau=22)
        >>> round(wd.analyze(pair).gamma, 1)
        24.0
    """
    family, timing = fixed_family(family), Timing.of(scanner, duration, pause)
    target = np.array([units.parse("gamma", gamma), 1e6 / units.parse("tau", tau) ** 2])
    aimed: list[_Aimed] = []
    for subfamily in subfamilies(family, timing, _DETAIL):
        aimed += _solutions(subfamily, target)
        if subfamily.oscillates and weightings(subfamily.at(1.0, 0.0))[2] > target[1]:
            break  # More periods only oscillate faster.
    if family == "dde":
        aimed += _closest_pulses(aimed, target)
    aimed.sort(key=lambda one: (round(one.distance, 9), -one.b))
    # The raster moves Γ and Vω a little, which can turn a near miss into a hit.
    close = [one for index, one in enumerate(aimed) if index < _NEAREST or one.miss < 3 * TOLERANCE]
    played = [_on_raster(one, target) for one in close]
    hits = sorted((one for one in played if one.miss < TOLERANCE), key=lambda one: -one.b)
    chosen = hits or sorted(played, key=lambda one: (round(one.distance, 9), -one.b))[:_NEAREST]
    return [one.subfamily.on_raster(*one.point) for one in chosen]
