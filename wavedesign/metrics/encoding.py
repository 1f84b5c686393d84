"""q(t), and the scalars that follow from it: b, Γ, Vω and the efficiency."""

import numpy as np

from wavedesign.core import Array, Waveform, by_axis, namespace
from wavedesign.core.peaks import g_peak as g_peak
from wavedesign.core.peaks import slew_peak as slew_peak
from wavedesign.core.units import Q_PER_AREA
from wavedesign.metrics.segments import Segments, gauss_legendre, horner, in_blocks, sum_before, total


def q(waveform: Waveform, t: Array | None = None) -> Array:
    """q(t) = γ∫g, in rad/µm, at the times `t` in ms (by default, the waveform's samples).

    Outside the waveform it keeps the value of the nearer end. Three axes add a last dimension.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.q(pair).max()), 3)
        0.428
    """
    xp = namespace(waveform, t)
    if xp is np and len(blocks := in_blocks(waveform)) > 1:
        # Each block adds its own area, and after its end that stays.
        if t is not None:
            return total(q(block, t) for block in blocks) if np.size(t) < 2**12 else _q(waveform, t)
        parts = [np.zeros_like(waveform.g[:1])]
        for block in blocks:
            parts.append(parts[-1][-1] + q(block)[1:])
        return np.concatenate(parts)
    return _q(waveform, t)


def _q(waveform: Waveform, t: Array | None) -> Array:
    xp = namespace(waveform, t)
    dt, q0, q1, q2 = (xp.asarray(part) for part in Segments.of(waveform))
    if t is None:
        values = xp.concatenate([q0, (q0 + q1 + q2)[:, -1:]], axis=1)
    else:
        knots, t = xp.asarray(waveform.t), xp.asarray(t)
        index = xp.clip(xp.searchsorted(knots, t, side="right") - 1, 0, dt.size - 1)
        u = (t - knots[index]) / xp.where(dt > 0, dt, 1)[index]
        u = xp.where(u < 0, 0, xp.where(u > 1, 1, u))
        values = horner([q0[:, index], q1[:, index], q2[:, index]], u)
    return values[0] if waveform.g.ndim == 1 else xp.moveaxis(values, 0, -1)


def b(waveform: Waveform) -> Array:
    """b = ∫q² dt, in ms/µm².

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.b(pair)), 2)
        6.11
    """
    return total(segments.b()[0].sum() for _, segments in Segments.by_block(waveform))


def b_tensor(waveform: Waveform) -> Array:
    """∫q qᵀ dt, in ms/µm², with one row and column for each axis.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> wd.metrics.b_tensor(pair).round(2).tolist()
        [[6.11]]
    """
    return total(
        (a * segments.dt) @ a.T / (2 * order + 1)
        for _, segments in Segments.by_block(waveform)
        for order, a in enumerate(segments.legendre())
    )


def anisotropy(waveform: Waveform) -> Array:
    """b_delta², which is 1 for linear encoding and 0 for spherical. It needs no axis of symmetry."""
    tensor = b_tensor(waveform)
    return 1.5 * (tensor**2).sum() / tensor.trace() ** 2 - 0.5


def segment_energy(waveform: Waveform) -> Array:
    """∫g² dt over each segment, in (mT/m)²·ms."""
    g = by_axis(waveform)
    start, end = g[:, :-1], g[:, 1:]
    return (waveform.t[1:] - waveform.t[:-1]) * (start * start + start * end + end * end).sum(axis=0) / 3


def weightings(waveform: Waveform, mirrored: bool = False) -> tuple[Array, Array, Array]:
    """b, Γ and Vω in one pass.

    Γ is computed as 2∫F(1 − F) dt with F(t) = ∫₀ᵗq²/b. F is quintic on each segment, so six
    Gauss–Legendre points are exact. With `mirrored`, the waveform is the first half of a symmetric one.
    """
    halves, is_long = 1 + mirrored, len(in_blocks(waveform)) > 1
    whole_b = halves * b(waveform) if is_long else None
    spreads, energies, earlier = [], [], list[Array]()
    for block, segments in Segments.by_block(waveform):
        whole, partial = segments.b()
        whole_b = halves * whole.sum() if whole_b is None else whole_b
        share = total([*earlier, sum_before(whole) + partial]) / whole_b
        spreads.append((gauss_legendre(6)[1][:, None] * segments.dt * share * (1 - share)).sum())
        energies.append(segment_energy(block).sum())
        earlier = [total([*earlier, whole.sum()])] if is_long else []
    assert whole_b is not None
    return whole_b, 2 * halves * total(spreads), 1e6 * Q_PER_AREA**2 * halves * total(energies) / whole_b


def vomega(waveform: Waveform) -> Array:
    """The restriction weighting Vω = γ²∫g² dt / b, in s⁻².

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.vomega(pair)))
        2943
    """
    return weightings(waveform)[2]


def tau(waveform: Waveform) -> Array:
    """τ = Vω^(−1/2), in ms.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.tau(pair)), 1)
        18.4
    """
    return 1e3 * vomega(waveform) ** -0.5


def gamma(waveform: Waveform) -> Array:
    """The exchange weighting Γ = 2∫t q₄(t) dt / b², in ms.

    Examples:
        >>> from wavedesign import Waveform
        >>> narrow_pulses = Waveform([0, 1e-3, 2e-3, 30, 30.001, 30.002], [0, 1, 0, 0, -1, 0])
        >>> round(float(gamma(narrow_pulses)), 2)  # Δ/3
        10.0
    """
    return weightings(waveform)[1]


def efficiency(waveform: Waveform) -> Array:
    """4b / (γ²G²T³), with G the peak gradient and T the time from the first sample to the last.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.efficiency(pair)), 2)
        0.23
    """
    duration = waveform.t[-1] - waveform.t[0]
    return 4 * b(waveform) / (Q_PER_AREA * g_peak(waveform)) ** 2 / duration**3


def q_peak(waveform: Waveform) -> Array:
    """The highest |q| at any sample, in rad/µm."""
    xp = namespace(waveform)
    values = q(waveform).reshape(waveform.t.size, -1)
    sizes = xp.einsum("na,na->n", values, values) ** 0.5 if xp is np else xp.linalg.norm(values, axis=1)
    # q can be zero at every sample and not between them, so its root mean square is a floor for the peak.
    return xp.maximum(sizes.max(), q_rms(waveform))


def q_rms(waveform: Waveform) -> Array:
    """The root mean square of q from the first sample to the last, in rad/µm."""
    return (b(waveform) / (waveform.t[-1] - waveform.t[0])) ** 0.5


def imbalance(waveform: Waveform) -> float:
    """|q| at the end, as a share of its peak. It is 0 for a waveform that forms an echo."""
    peak = float(q_peak(waveform))
    return peak and float(np.linalg.norm(q(waveform)[-1])) / peak


def rough_weightings(waveform: Waveform, mirrored: bool = False) -> tuple[Array, Array, Array]:
    """`weightings` from one point of each short segment: to about 0.1%, at a quarter of the cost.

    It serves a search's first steps and its Hessians.
    """
    g, dt, halves = by_axis(waveform), waveform.t[1:] - waveform.t[:-1], 1 + mirrored
    # XLA multiplies small matrices faster than it accumulates.
    earlier = np.tri(dt.size, k=-1, dtype=np.float32).T
    area = Q_PER_AREA * dt * (g[:, :-1] + g[:, 1:]) / 2
    mean = area @ earlier + Q_PER_AREA * dt * (g[:, :-1] / 3 + g[:, 1:] / 6)
    parts = dt * (mean * mean + area * area / 12).sum(axis=0)
    total = halves * parts.sum()
    share = (parts @ earlier + parts / 2) / total
    spread = (dt * (share * (1 - share) - (parts / total) ** 2 / 12)).sum()
    return total, 2 * halves * spread, 1e6 * Q_PER_AREA**2 * halves * segment_energy(waveform).sum() / total
