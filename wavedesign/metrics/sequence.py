"""What a real sequence cares about: heat, concomitant fields, motion weighting and nerve stimulation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from wavedesign.core import Array, Number, Waveform, by_axis, namespace, timeline_of, units
from wavedesign.core.coil import ChronaxieModel, Coil, SafeAxis
from wavedesign.metrics.encoding import segment_energy
from wavedesign.metrics.low_pass import filtered
from wavedesign.metrics.segments import Segments, in_blocks, total

Flips: TypeAlias = Number | Sequence[float]
PNS_AXES = {"x": (0,), "y": (1,), "z": (2,), "any": (0, 1, 2)}

# The SAFE model's filters are recursions on the scanner's raster of 10 µs.
SAFE_STEP = 0.01


def g_rms(waveform: Waveform) -> Array:
    """The root mean square gradient from the first sample to the last, in mT/m.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.g_rms(pair)), 1)
        64.1
    """
    return (
        total(segment_energy(one).sum() for one in in_blocks(waveform)) / (waveform.t[-1] - waveform.t[0])
    ) ** 0.5


def physical_sign(waveform: Waveform, flips: Flips) -> Array:
    """For each segment, the sign that turns the effective gradient into the physical one."""
    middle = (waveform.t[1:] + waveform.t[:-1]) / 2
    times = namespace(waveform, flips).asarray(flips).reshape(-1, 1)
    return (1.0 - 2.0 * (middle > times)).prod(axis=0)


def flipped(waveform: Waveform, flips: Sequence[float]) -> Waveform:
    """A NumPy waveform with its sign flipped at these times: the physical of an effective one, and back."""
    t, g = np.asarray(waveform.t), np.array(waveform.g)
    for flip in flips:
        first, beyond = np.searchsorted(t, [flip - 1e-7, flip + 1e-7])
        turn = max(first + 1, beyond - 1) if beyond - first > 1 else beyond
        if beyond - first < 2 and first > 0 and beyond < t.size:
            near = slice(first - 1, beyond + 1)
            value = np.apply_along_axis(lambda axis: np.interp(flip, t[near], axis), 0, g[near])  # noqa: B023
            if np.abs(value).max() > 1e-4 * max(g.max(), -g.min()):
                # The gradient plays on through the pulse, so one of its two forms has a step.
                places, time = [beyond] * (2 - beyond + first), t[first] if first < beyond else flip
                t, g, turn = np.insert(t, places, time), np.insert(g, places, value, axis=0), first + 1
        g[turn:] *= -1
    g += 0.0
    return replace(waveform, t=t, g=g)


def maxwell(waveform: Waveform, refocus: Flips | None = None) -> Array:
    """∫±g² in (mT/m)²·ms, with a sign that flips at each 180° pulse. For three axes it is ∫±g gᵀ.

    `refocus` is the time of the pulse in ms, or of several. It defaults to the waveform's timeline,
    which JAX transformations drop.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> bool(abs(wd.metrics.maxwell(pair)) < 1e-6)
        True
    """
    if refocus is None:
        refocus = timeline_of(waveform).flips
        # This cuts any segment that holds a flip, and g² is the same either way.
        waveform = flipped(waveform, refocus) if namespace(waveform) is np else waveform
    if len(blocks := in_blocks(waveform)) > 1:
        return total(maxwell(block, refocus) for block in blocks)
    signs = physical_sign(waveform, refocus)
    if waveform.g.ndim == 1:
        return (signs * segment_energy(waveform)).sum()
    g, weight = by_axis(waveform), signs * (waveform.t[1:] - waveform.t[:-1])
    level, rise = (g[:, 1:] + g[:, :-1]) / 2, g[:, 1:] - g[:, :-1]
    return (level * weight) @ level.T + (rise * weight) @ rise.T / 12


def mean_q(waveform: Waveform) -> Array:
    """The means of q and of q·s in rad/µm, where s runs from −1 at the first sample to 1 at the last.

    A balanced waveform is velocity compensated if the first is zero, and acceleration compensated
    too if both are. Three axes add a last dimension.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.mean_q(pair)[0]), 2)
        0.28
    """
    start, end, parts = waveform.t[0], waveform.t[-1], []
    for block, segments in Segments.by_block(waveform):
        a0, a1, _ = segments.legendre()
        share = segments.dt / (end - start)
        middle = (block.t[1:] + block.t[:-1] - start - end) / (end - start)
        parts.append(namespace(waveform).stack([a0 @ share, (a0 * middle + a1 * share / 3) @ share]))
    means = total(parts)
    return means[:, 0] if waveform.g.ndim == 1 else means


def _filters(axis: SafeAxis | ChronaxieModel) -> list[np.ndarray]:
    if isinstance(axis, SafeAxis):
        rates = np.log1p(SAFE_STEP / np.array(axis.tau)) / SAFE_STEP
        return [rates, np.array(axis.weight) * axis.scale / axis.limit]
    # The response c/(c + t)² is a mixture of low-pass filters with rates x/c and weights exp(−x) dx.
    # Ten of them, evenly spaced in log x, give it within 0.1% of the threshold.
    x = np.exp(0.9 * np.arange(-6, 4))
    return [x / axis.chronaxie, 0.9 * x * np.exp(-x) * axis.length / axis.rheobase]


def coil_table(axes: Sequence[SafeAxis | ChronaxieModel]) -> np.ndarray:
    """The filters' decay rates in ms⁻¹ and their gains in (T/m/s)⁻¹, with shape (axes, 2, filters)."""
    return np.array([_filters(axis) for axis in axes])


def stimulation(
    waveform: Waveform, flips: Flips, coil: Array, at: Sequence[float] = (1.0,), rounding: Number = 0.0
) -> Array:
    """The predicted stimulation, with shape (at, axes, segments).

    Low-pass filters act on the physical waveform's slew rate. The SAFE model has three, rectifies the
    input of the second, and adds their sizes. The chronaxie model has more, and takes the size of their sum.

    Args:
        waveform: An effective waveform without steps. One axis is played on each of the coil's in turn.
        flips: The times at which the physical gradient's sign flips, in ms.
        coil: From `coil_table`.
        at: Where to evaluate within each segment, from 0 to 1.
        rounding: Rounds the corners of the absolute values over this slew rate, upward, for an optimizer.
    """
    xp = namespace(waveform, coil)

    def size(values: Array) -> Array:
        return xp.sqrt(values * values + rounding * rounding)

    g, dt = by_axis(waveform), xp.diff(waveform.t)
    slew = physical_sign(waveform, flips) * xp.diff(g) / xp.where(dt > 0, dt, 1)
    exponents, gains = -coil[:, 0, :, None] * dt, coil[:, 1]
    if coil.shape[-1] == 3:
        inputs = xp.stack([slew, size(slew), slew], axis=1)
        each = filtered(exponents[:, :, None], xp.ones_like(gains[..., None]), inputs, tuple(at))
        return (gains[..., None] * size(each)).sum(axis=2)
    whole = gains.sum(axis=1, keepdims=True)
    return whole * size(filtered(exponents, gains / whole, slew, tuple(at)))


def thinned(waveform: Waveform) -> Waveform:
    """A NumPy waveform without the samples that lie on a straight line, but for one each 0.2 ms."""
    t, slew = waveform.t, np.diff(by_axis(waveform)) / np.maximum(np.diff(waveform.t), 1e-12)
    bent = abs(np.diff(slew)).max(axis=0) > 1e-6 * abs(slew).max()
    keep = np.concatenate([[True], bent | (np.diff(t[:-1] // 0.2) > 0), [True]])
    return Waveform(t[keep], waveform.g[keep])


def pns_peak(waveform: Waveform, flips: Flips, model: Coil, axis: str = "x") -> float:
    """The highest predicted stimulation of a NumPy waveform, as a share of the limit or the threshold.

    A one-axis waveform is played on `axis`. Three axes are played as they are, and add in quadrature.
    """
    if waveform.timeline:
        waveform, flips = flipped(waveform, np.ravel(flips).tolist()), ()
    chosen = PNS_AXES[units.parse_choice("pns_axis", axis, PNS_AXES)]
    t = waveform.t[0] + SAFE_STEP * np.arange(-1, np.ptp(waveform.t) / SAFE_STEP + 2)
    g = np.stack([np.interp(t, waveform.t, values, left=0, right=0) for values in by_axis(waveform)], axis=1)
    played = Waveform(t, g) if isinstance(model.axes[0], SafeAxis) else thinned(Waveform(t, g))
    if waveform.g.ndim == 1:
        return float(stimulation(played, flips, coil_table([model.axes[index] for index in chosen])).max())
    return float(np.linalg.norm(stimulation(played, flips, coil_table(model.axes)), axis=1).max())
