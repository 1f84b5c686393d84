"""How a waveform weights restriction beyond Vω: its spectrum, the spectra of pores, and ηd."""

import math
from collections.abc import Sequence
from functools import cache
from types import ModuleType

import jax
import numpy as np

from wavedesign._runtime.memory import constant
from wavedesign.core import Array, Number, Waveform, namespace, units
from wavedesign.metrics.encoding import b, q
from wavedesign.metrics.segments import Segments, gauss_legendre, horner, map_points, total

_DIMENSIONS = {"planes": 1, "cylinder": 2, "sphere": 3}
_SHAPE_CONSTANTS = {"planes": 1 / 120, "cylinder": 7 / 1536, "sphere": 1 / 350}
_MODES = 200


def _spherical_bessel(z: Array, xp: ModuleType) -> list[Array]:
    """j₀, j₁ and j₂. Their closed forms cancel near zero, so the series serves there."""
    small = xp.abs(z) < 1
    low = xp.where(small, z, 0)
    series = []
    for order in range(3):
        odd = [math.prod(range(1, 2 * (order + n) + 2, 2)) for n in range(8)]
        series.append(
            low**order * horner([(-0.5) ** n / math.factorial(n) / odd[n] for n in range(8)], low**2)
        )
    if xp is np and small.all():
        return series
    high = xp.where(small, 1, z)
    j0 = xp.sin(high) / high
    j1 = (j0 - xp.cos(high)) / high
    closed = (j0, j1, 3 * j1 / high - j0)
    return [xp.where(small, near, far) for near, far in zip(series, closed, strict=True)]


def power_spectrum(waveform: Waveform, omega: Number) -> Array:
    """|q(ω)|² at the angular frequencies `omega` in rad/s, in (ms/µm)².

    With ω in rad/ms, its integral over all frequencies is 2πb.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.power_spectrum(pair, 0.0)))
        293
    """
    xp, center = namespace(waveform, omega), (waveform.t[0] + waveform.t[-1]) / 2

    def amplitudes(block: Waveform, segments: Segments) -> Array:
        """The real and imaginary part of each axis's transform, along a last dimension."""
        terms = xp.concatenate([segments.dt * a for a in segments.legendre()], axis=1)
        middle = (block.t[1:] + block.t[:-1]) / 2 - center

        def at(frequencies: Array) -> Array:
            rate = 1e-3 * frequencies[:, None]
            j0, j1, j2 = _spherical_bessel(rate * segments.dt / 2, xp)
            cos, sin = xp.cos(rate * middle), xp.sin(rate * middle)
            # As one matrix that depends on the times alone, it is computed once for many gradients.
            transform = xp.block([[j0 * cos, -j1 * sin, -j2 * cos], [j0 * sin, j1 * cos, -j2 * sin]])
            return (terms @ transform.T).reshape(2 * len(terms), -1).T

        return map_points(at, omega, terms.size, xp)

    return (total(amplitudes(*each) for each in Segments.by_block(waveform)) ** 2).sum(axis=-1)[()]


def restriction_coefficient(diameter: Number, diffusivity: Number, geometry: str = "cylinder") -> Number:
    """R = c·d⁴/D₀, in µm²·ms: the curvature of a pore's diffusion spectrum, D(ω) ≈ Rω².

    Args:
        diameter: In µm. For planes, their distance.
        diffusivity: D₀, in µm²/ms.
        geometry: ``cylinder``, ``sphere`` or ``planes``.

    Examples:
        >>> import wavedesign as wd
        >>> round(float(wd.metrics.restriction_coefficient(diameter=10.0, diffusivity=2.0)), 1)
        22.8
    """
    return _SHAPE_CONSTANTS[units.parse_choice("geometry", geometry, _DIMENSIONS)] * diameter**4 / diffusivity


@constant
def pore_modes(geometry: str) -> tuple[np.ndarray, np.ndarray]:
    """The squared roots μ² and the weights w of a pore of radius a.

    D(ω) = D₀ Σ w ω² / (ω² + (μ²D₀/a²)²). The last mode stands for all higher ones, so Σw = 1.
    """
    roots = (np.arange(_MODES) + 0.5) * np.pi
    if geometry == "cylinder":
        from scipy.special import jnp_zeros

        roots = jnp_zeros(1, _MODES)
    elif geometry == "sphere":
        # The zeros of j₁′ solve tan μ = 2μ / (2 − μ²), and this form of it is a contraction.
        multiples = np.pi * np.arange(1, _MODES + 1)
        for _ in range(100):
            roots = multiples - np.arctan2(2 * roots, roots**2 - 2)
    weights = 2 / (roots**2 - _DIMENSIONS[geometry] + 1)
    return np.append(roots**2, 3 * roots[-1] ** 2), np.append(weights, 1 - weights.sum())


def diffusion_spectrum(
    omega: Number, diameter: Number, diffusivity: Number, geometry: str = "cylinder"
) -> Array:
    """D(ω) across an impermeable pore, in µm²/ms.

    Args:
        omega: In rad/s.
        diameter: In µm. For planes, their distance.
        diffusivity: D₀, in µm²/ms.
        geometry: ``cylinder``, ``sphere`` or ``planes``.

    Examples:
        >>> import wavedesign as wd
        >>> round(float(wd.metrics.diffusion_spectrum(300.0, diameter=10.0, diffusivity=2.0)), 2)
        0.92
    """
    xp = namespace(omega, diameter, diffusivity)
    rates, weights = pore_modes(units.parse_choice("geometry", geometry, _DIMENSIONS))
    reduced = (1e-3 * xp.asarray(omega) * diameter**2 / (4 * diffusivity))[..., None] ** 2
    return diffusivity * (weights * reduced / (reduced + rates**2)).sum(axis=-1)


def restricted_attenuation(
    waveforms: Sequence[Waveform], diameters: np.ndarray, diffusivity: float, samples: int = 2048
) -> np.ndarray:
    """For each cylinder, the matrix A with b·ADC = cᵀAc for the sum of the waveforms with the weights c."""
    start, end = min(each.t[0] for each in waveforms), max(each.t[-1] for each in waveforms)
    # The padding lets the slowest mode of the largest pore decay before the transform wraps around.
    memory = min(diameters.max() ** 2 / (13 * diffusivity), 3 * (end - start))
    times, step = np.linspace(start, end, samples, endpoint=False, retstep=True)
    length = 2 * round((end - start + 10 * memory) / step / 2)
    spectra = np.fft.rfft([q(each, times) for each in waveforms], length).T
    omega = 2e3 * np.pi * np.fft.rfftfreq(length, step)
    # D(ω) is costly and smooth, so it is taken once in each band of 2%, at the root mean square frequency.
    starts = np.flatnonzero(np.diff((50 * np.log1p(np.arange(omega.size))).astype(int))) + 1
    bands = np.array([(part.T @ part.conj()).real for part in np.split(spectra, starts)])
    power = (abs(spectra) ** 2).sum(axis=1) + 1e-300
    moment, total = (np.add.reduceat(each, [0, *starts]) for each in (power * omega**2, power))
    spectrum = np.array([diffusion_spectrum(np.sqrt(moment / total), d, diffusivity) for d in diameters])
    return np.tensordot(spectrum, bands, 1) * (2 * step / length)


@cache
def _reduced_threshold(geometry: str) -> float:
    """ω_thr·d²/D₀, which depends on the shape alone. Found by bisection."""
    low, high = 1e2, 1e5
    for _ in range(60):
        middle = (low + high) / 2
        quadratic = restriction_coefficient(1.0, 1.0, geometry) * (1e-3 * middle) ** 2
        if quadratic > 1.1 * diffusion_spectrum(middle, 1.0, 1.0, geometry):
            high = middle
        else:
            low = middle
    return low


def omega_threshold(diameter: Number = 20.0, diffusivity: Number = 2.0, geometry: str = "cylinder") -> Number:
    """ω_thr, in rad/s: where Rω² exceeds the full spectrum D(ω) by 10%.

    Examples:
        >>> import wavedesign as wd
        >>> round(float(wd.metrics.omega_threshold(diameter=20.0, diffusivity=2.0)), 2)
        21.46
    """
    return _reduced_threshold(geometry) * diffusivity / diameter**2


def eta_d(
    waveform: Waveform,
    diameter: Number = 20.0,
    diffusivity: Number = 2.0,
    geometry: str = "cylinder",
    *,
    band: float | None = None,
) -> Array:
    """ηd: the share of the encoding power above ω_thr, where Vω stops describing the pore.

    Args:
        waveform: The waveform.
        diameter: The pore's, in µm.
        diffusivity: D₀, in µm²/ms.
        geometry: ``cylinder``, ``sphere`` or ``planes``.
        band: An upper bound on ω_thr times the duration, in rad, which sets the number of frequencies.
            It is only worth giving under a JAX transformation. There the default covers 2 s of
            encoding, or 500 rad if the pore is traced too.

    Examples:
        >>> import wavedesign as wd
        >>> pair = wd.families.sde(delta=20, separation=40)
        >>> round(float(wd.metrics.eta_d(pair, diameter=10.0)), 2)
        0.09
    """
    threshold = omega_threshold(diameter, diffusivity, geometry)
    if band is None:
        traced = isinstance(waveform.t, jax.core.Tracer)
        duration = units.MAX_DURATION if traced else float(np.ptp(np.asarray(waveform.t)))
        band = 500.0 if isinstance(threshold, jax.core.Tracer) else 1e-3 * float(threshold) * duration
    # The spectrum is even, so half of a rule on [−ω_thr, ω_thr] does.
    count = math.ceil(band / 4 + 1.5 * band ** (1 / 3) + 1)
    nodes, weights = (values[count:] for values in gauss_legendre(2 * count))
    below = 2e-3 * threshold * (weights * power_spectrum(waveform, threshold * (2 * nodes - 1))).sum()
    return 1 - below / (math.pi * b(waveform))
