"""What switching the gradient costs: swings, which are loud and stimulate, and eddy currents."""

from itertools import pairwise

import numpy as np

from wavedesign.core import Array, Number, Waveform, by_axis, namespace, timeline_of
from wavedesign.core.peaks import g_peak
from wavedesign.metrics.sequence import Flips, flipped, physical_sign

_VISIBLE = 0.02
"""Of the peak gradient."""
_STRAY_AREA, _STRAY_WIDTH = 0.04, 0.02
"""A spike has less than the first share of a usual lobe's area. Over its height, that area is less than the
second share of the duration."""


def _changes(waveform: Waveform) -> Array:
    """Of the gradient, from zero to its first sample, over each segment, and back to zero."""
    g = by_axis(waveform)
    return namespace(waveform).concatenate([g[:, :1], g[:, 1:] - g[:, :-1], -g[:, -1:]], axis=1)


def swings(waveform: Waveform) -> Array:
    """∫|dg/dt| dt / 2G, with G the peak gradient: how often the gradient crosses its full range.

    For three axes it is the mean over those that play.

    Examples:
        >>> from wavedesign import families
        >>> float(swings(families.sde(20, 40)))
        2.0
    """
    travel = namespace(waveform).abs(_changes(waveform)).sum(axis=1)
    return travel.sum() / (travel > 1e-6 * travel.max()).sum() / (2 * g_peak(waveform))


def paid_swings(waveform: Waveform) -> float:
    """`swings`, with no discount for a spike that only raises the peak.

    The peak counts for no more than 4/3 of ∫|g|³/∫g², which is what that of a triangle is.
    """
    size = np.abs(by_axis(waveform)).max(axis=0)
    low, high, dt = size[:-1], size[1:], np.diff(waveform.t)
    level = (low + high) * (low**2 + high**2) @ dt / ((low**2 + low * high + high**2) @ dt)
    return float(swings(waveform)) * max(1.0, size.max() / level)


def stray_lobes(waveform: Waveform) -> list[tuple[float, float, int]]:
    """The start, the end and the sign of each spike of a one-axis NumPy waveform.

    That is a lobe which shows in a plot, but is far smaller and briefer than the others.
    """
    t, g = np.asarray(waveform.t), np.asarray(waveform.g)
    signs = np.sign(g) * (abs(g) > _VISIBLE * abs(g).max())
    starts = np.flatnonzero(np.diff(signs, prepend=0, append=0))
    lobes = [
        (first - 1, last) for first, last in pairwise(starts) if signs[first] and first and last < t.size
    ]
    areas = np.array([abs(np.trapezoid(g[first : last + 1], t[first : last + 1])) for first, last in lobes])
    return [
        (float(t[first]), float(t[last]), int(signs[first + 1]))
        for (first, last), area in zip(lobes, areas, strict=True)
        if area < _STRAY_AREA * np.median(areas[areas > _STRAY_AREA * areas.max()])
        and area < _STRAY_WIDTH * np.ptp(t) * abs(g[first + 1 : last]).max()
    ]


def eddy_current(waveform: Waveform, time_constant: Number, flips: Flips) -> Array:
    """∫ġ exp(−(T − t)/λ) dt on each axis, in mT/m. The gradient is physical, and T is the last sample."""
    xp = namespace(waveform, time_constant, flips)
    t, g = waveform.t, by_axis(waveform)
    # By parts it is −∫g exp(−(T − t)/λ) dt/λ, which holds for steps and flips too.
    z = (t[1:] - t[:-1]) / time_constant
    whole = -xp.expm1(-z)
    start = xp.where(z < 1e-3, z / 2 - z * z / 3, whole / xp.maximum(z, 1e-3) - xp.exp(-z))
    weight = physical_sign(waveform, flips) * xp.exp((t[1:] - t[-1]) / time_constant)
    return -(g[:, :-1] @ (weight * start) + g[:, 1:] @ (weight * (whole - start)))


def eddy(waveform: Waveform, time_constant: Number = 50.0, refocus: Flips | None = None) -> Array:
    """What is left of an eddy current when the waveform ends, as a share of the peak gradient.

    `time_constant` is in ms, and `refocus` is as for `maxwell`. Of three axes, the worst counts.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.eddy(pair, time_constant=50.0)), 2)
        0.47
    """
    if refocus is None and namespace(waveform) is np:
        waveform, refocus = flipped(waveform, timeline_of(waveform).flips), ()
    left = eddy_current(waveform, time_constant, timeline_of(waveform).flips if refocus is None else refocus)
    return namespace(left).abs(left).max() / g_peak(waveform)
