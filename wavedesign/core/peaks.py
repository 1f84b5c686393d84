"""What a waveform asks of a gradient axis: the two numbers that a `Scanner` limits."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from wavedesign.core.arrays import Array, namespace

if TYPE_CHECKING:
    from wavedesign.core.waveform import Waveform

_COARSEST_RASTER = 0.0201
_ROUNDING = 1e-4
"""The share of the peak by which a file's digits may miss zero."""


def g_peak(waveform: Waveform) -> Array:
    """The highest amplitude on any one axis, in mT/m.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> float(wd.metrics.g_peak(pair))
        80.0
    """
    return namespace(waveform).abs(waveform.g).max()


def has_open_ends(waveform: Waveform) -> Array:
    """Whether it starts or ends with a step from zero.

    Samples at the centers of a raster do not, if the first is no further from zero than from the second.
    """
    xp = namespace(waveform)
    t, g = waveform.t, waveform.g.reshape(waveform.t.size, -1)
    ends, inner = np.array([0, -1]), np.array([1, -2])
    on_raster = (abs(t[ends] - t[inner]) <= _COARSEST_RASTER)[:, None]
    allowed = xp.maximum(1.01 * abs(g[ends] - g[inner]) * on_raster, _ROUNDING * g_peak(waveform))
    return (abs(g[ends]) > allowed).any()


def slew_peak(waveform: Waveform) -> Array:
    """The physical gradient's highest slew rate on any one axis, in T/m/s.

    A step counts as infinite, and so does an open end. Held samples stand for ramps from each to the next.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.slew_peak(pair)))
        70
    """
    xp = namespace(waveform)
    t, g = waveform.t, waveform.g.reshape(waveform.t.size, -1)
    if xp is np and waveform.held and (lasting := np.flatnonzero(np.diff(t) > 0)).size > 1:
        t, g = t[lasting], g[lasting]
    dt = xp.diff(t)
    stepped = xp.asarray(False) if waveform.held else has_open_ends(waveform)
    steps = dt == 0
    for flip in waveform.timeline.flips if xp is np and waveform.timeline and not waveform.held else ():
        # A gradient that plays on through an RF pulse has a step only in its effective form.
        first, beyond = np.searchsorted(t, [flip - 1e-7, flip + 1e-7])
        if first > 0 and beyond < t.size:
            near = slice(first - 1, beyond + 1)
            sides = (
                g[first] + g[beyond - 1]
                if first < beyond
                else [np.interp(flip, t[near], one) for one in g[near].T]
            )
            stepped |= np.abs(sides).max() > 10 * _ROUNDING * g_peak(waveform)
            steps[first : max(first, beyond - 1)] = False
    peak = (abs(g[np.array([0, -1])]).T / xp.where(dt > 0, dt, xp.inf)[np.array([0, -1])]).max()
    for axis in g.T:
        change = abs(xp.diff(axis))
        stepped |= (steps & (change > 0)).any()
        peak = xp.maximum(peak, (change / xp.where(dt > 0, dt, xp.inf)).max())
    return xp.where(stepped, xp.inf, peak)[()]


def vector_peaks(waveform: Waveform) -> tuple[float, float]:
    """The greatest lengths of the gradient vector and its slew rate: the peaks in the worst direction."""
    t, g = np.asarray(waveform.t), np.asarray(waveform.g)
    lasting = np.flatnonzero(np.diff(t) > 0)
    if waveform.held and lasting.size > 1:
        t, g, lasting = t[lasting], g[lasting], np.arange(lasting.size - 1)
    changes = np.sqrt(sum(np.diff(axis) ** 2 for axis in g.T))
    slew = max((changes[lasting] / np.diff(t)[lasting]).max(), slew_peak(waveform))
    return float(np.sqrt(np.einsum("ij,ij->i", g, g).max())), float(slew)
