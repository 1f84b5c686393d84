"""How a waveform weights exchange beyond Γ: q₄(t), h(k) and ηk."""

from math import comb, factorial, perm
from types import ModuleType

import numpy as np

from wavedesign._runtime.memory import constant
from wavedesign.core import Array, Number, Waveform, namespace
from wavedesign.metrics.encoding import b, gamma, q
from wavedesign.metrics.segments import (
    Segments,
    decayed_sums,
    gauss_legendre,
    in_blocks,
    map_points,
    sum_before,
    total,
)


def q4(waveform: Waveform, lag: Number) -> Array:
    """q₄(t) = ∫q²(t′) q²(t′ + t) dt′ at the lags t in ms, in ms/µm⁴.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.q4(pair, 10.0)), 2)
        0.77
    """
    xp = namespace(waveform, lag)
    t = xp.asarray(waveform.t)
    nodes, weights = gauss_legendre(5)

    def squared(times: Array) -> Array:
        values = q(waveform, times) ** 2
        return values if waveform.g.ndim == 1 else values.sum(axis=-1)

    def overlap(lags: Array) -> Array:
        # Between the breakpoints of both factors the product has degree 8, which five points integrate.
        lags = xp.minimum(abs(lags), t[-1] - t[0])[:, None]
        edges = xp.sort(xp.concatenate([t + 0 * lags, t - lags], axis=1), axis=1)
        edges = xp.clip(edges, t[0], t[-1] - lags)
        widths = xp.diff(edges, axis=1)
        times = edges[:, :-1, None] + widths[..., None] * nodes
        return (widths * ((squared(times) * squared(times + lags[..., None])) @ weights)).sum(axis=1)

    return map_points(overlap, lag, 10 * t.size, xp)


@constant
def _factorial_ratios() -> tuple[np.ndarray, np.ndarray]:
    """Entry [j, n] is j!/(j + n + 1)! in the first, and j!/(j − n)! for n ≤ j in the second."""
    rising = [[factorial(j) / factorial(j + n + 1) for n in range(32)] for j in range(10)]
    return np.array(rising), np.array([[perm(j, n) for n in range(10)] for j in range(10)], dtype=float)


def _decay_moments(z: Array, xp: ModuleType) -> Array:
    """∫₀¹ uʲ exp(−zu) du for j = 0…9, along a new first axis.

    The closed form cancels for small z, so a series serves there. Both are written as matrix
    products, which compile many times faster than the recurrence between them.
    """
    rising, falling = _factorial_ratios()
    flat, decay = z.reshape(-1), xp.exp(-z).reshape(-1)
    if xp is np and np.abs(flat).max() < 0.01:
        moments = decay * (rising[:, :8] @ np.vander(flat, 8, increasing=True).T)
    else:
        small = flat < 4
        series = rising @ xp.where(small, flat, 0) ** np.arange(32)[:, None]
        inverse = (1 / xp.where(small, 4, flat)) ** np.arange(1, 11)[:, None]
        closed = np.diag(falling)[:, None] * inverse - decay * (falling @ inverse)
        moments = xp.where(small, decay * series, closed)
    return moments.reshape(10, *z.shape)


@constant
def _overlap_polynomials() -> np.ndarray:
    """Entry [5i + j, n] is the coefficient of vⁿ in ∫₀^(1−v) uⁱ (u + v)ʲ du."""
    table = np.zeros((5, 5, 10))
    for i, j, m in np.ndindex(5, 5, 5):
        power = i + m + 1
        for r in range(power + 1 if m <= j else 0):
            table[i, j, j - m + r] += comb(j, m) * comb(power, r) * (-1) ** r / power
    return table.reshape(25, 10)


@constant
def _reversal() -> np.ndarray:
    """Turns the coefficients of a quartic in u into those in 1 − u."""
    return np.array([[comb(j, i) * (-1.0) ** i for j in range(5)] for i in range(5)])


def h(waveform: Waveform, k: Number) -> Array:
    """h(k) = 2∫exp(−kt) q₄(t) dt / b² at the exchange rates `k`, in s⁻¹. It falls from h(0) = 1.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.h(pair, 20.0)), 2)
        0.79
    """
    xp, whole_b = namespace(waveform, k), b(waveform)

    def summary(segments: Segments) -> Array:
        """A block's own h, and its weights from its start and toward its end, along a last dimension."""
        density = xp.stack(segments.squared()) * (segments.dt / whole_b)
        overlap = _overlap_polynomials().T @ (density[:, None] * density).reshape(25, -1)
        reversed_density = _reversal() @ density

        def weighting(rates: Array) -> Array:
            z = 1e-3 * rates[:, None] * segments.dt
            moments = _decay_moments(z, xp)
            within = (overlap[:, None] * moments).sum(axis=(0, 2))
            from_start = (density[:, None] * moments[:5]).sum(axis=0)
            to_end = (reversed_density[:, None] * moments[:5]).sum(axis=0)
            carried = decayed_sums(xp.exp(-z), to_end, xp)
            own = 2 * (within + (carried[:, :-1] * from_start[:, 1:]).sum(axis=1))
            if not is_long:
                return own
            return xp.stack([own, (from_start * xp.exp(-sum_before(z))).sum(axis=1), carried[:, -1]], axis=1)

        return map_points(weighting, k, 10 * segments.dt.size, xp)

    if not (is_long := len(in_blocks(waveform)) > 1):
        return summary(Segments.of(waveform))[()]
    value = carried = 0 * xp.asarray(k)
    for block, segments in Segments.by_block(waveform):
        own, from_start, to_end = xp.moveaxis(summary(segments), -1, 0)
        value = value + own + 2 * carried * from_start
        carried = carried * xp.exp(-1e-3 * xp.asarray(k) * (block.t[-1] - block.t[0])) + to_end
    return value[()]


@constant
def _icosahedron() -> np.ndarray:
    """Its six axes, over which the mean of any quartic is that over the sphere.

    They are tilted by an arbitrary angle, so that no waveform is exactly across one of them.
    """
    golden = (1 + 5**0.5) / 2
    axes = np.array([np.roll([0, sign, golden], turn) for sign in (1, -1) for turn in range(3)])
    tilt = np.linalg.qr(np.cos(np.arange(9.0).reshape(3, 3) ** 2))[0]
    return axes @ tilt / np.hypot(1, golden)


def h_anisotropic(waveform: Waveform, k: Number) -> Array:
    """What `h` is to the isotropic variance, for the anisotropic one. At k = 0 it is b_delta².

    It is h(k) with 3/2 (q·q′)² − ½ |q|² |q′|² in place of |q|² |q′|². That follows from h along single
    directions n, since the mean of (n·q)² (n·q′)² is (|q|² |q′|² + 2 (q·q′)²)/15.
    """
    if waveform.g.ndim == 1:
        return h(waveform, k)
    projections = [Waveform(waveform.t, waveform.g @ axis) for axis in _icosahedron()]
    mean = total(b(each) ** 2 * h(each, k) for each in projections) / len(projections)
    return (45 * mean / b(waveform) ** 2 - 5 * h(waveform, k)) / 4


def eta_k(waveform: Waveform, k: Number = 20.0) -> Array:
    """ηk = (h(k) − (1 − kΓ))²: the error of the first-order exchange term at the rate `k`, in s⁻¹.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.eta_k(pair, k=20.0)), 4)
        0.0016
    """
    return (h(waveform, k) - 1 + 1e-3 * k * gamma(waveform)) ** 2
