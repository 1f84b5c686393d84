"""One waveform of a fixed family, from its timing.

Each builder checks plain numbers, and takes text with a unit. Given JAX arrays it checks nothing and
can be traced, so it works under ``jit``, ``vmap`` and ``grad``.
"""

from typing import TypeAlias

import jax
import numpy as np

from wavedesign.core import Array, Number, PathLike, Scanner, Waveform, namespace, units
from wavedesign.errors import InputError
from wavedesign.families import shapes
from wavedesign.families.shapes import usable

_STEPS_A_PERIOD = 256
Given: TypeAlias = Number | str


def _parse(name: str, kind: str, value: Given, zero: bool = False) -> Number:
    if isinstance(value, jax.Array):
        return value
    try:
        return units.parse(kind, value, zero=zero)
    except InputError as error:
        raise InputError(str(error).replace(kind, name)) from None


def _at_least(name: str, value: Number, least: Number, why: str) -> None:
    if namespace(value, least) is np and value < least - 1e-9:
        raise InputError(f"{name} = {value:g} ms must be at least {least:.6g} ms, {why}.")


def _amplitude(amplitude: Given | None, scanner: Scanner, by_slew: Number) -> Array:
    highest = namespace(by_slew).minimum(usable(scanner)[0], by_slew)
    if amplitude is None:
        return highest
    amplitude = _parse("amplitude", "gmax", amplitude)
    if namespace(amplitude, highest) is np and amplitude > highest * (1 + 1e-6):
        limit = "gmax" if amplitude > scanner.gmax else "slew rate"
        raise InputError(
            f"amplitude = {amplitude:g} mT/m is too high: the scanner's {limit} allows {highest:.6g} mT/m."
        )
    return namespace(amplitude, highest).minimum(amplitude, highest)


def _pair(
    delta: Given, separation: Given, scanner: Scanner | PathLike | None, amplitude: Given | None
) -> shapes.Block:
    """Two opposite pulses."""
    scanner = Scanner.of(scanner)
    delta, separation = _parse("delta", "gamma", delta), _parse("separation", "gamma", separation)
    xp, slew = namespace(delta, separation, amplitude), usable(scanner)[1]
    amplitude = _amplitude(amplitude, scanner, slew * delta)
    # Whole raster steps keep every corner on the raster if the timings are.
    ramp = xp.minimum(xp.ceil(amplitude / slew / scanner.raster) * scanner.raster, delta)
    _at_least("separation", separation, delta + ramp, "delta and one ramp")
    return shapes.pair(delta + ramp, ramp, amplitude, xp.maximum(separation - delta - ramp, 0))


def _finished(block: shapes.Block, scanner: Scanner | PathLike | None) -> Waveform:
    return (
        shapes.spin_echo(block, Scanner.of(scanner)).checked() if namespace(block) is np else Waveform(*block)
    )


def sde(
    delta: Given,
    separation: Given,
    *,
    scanner: Scanner | PathLike | None = None,
    amplitude: Given | None = None,
) -> Waveform:
    """Single diffusion encoding: two trapezoids, with ramps as steep as the scanner allows.

    Args:
        delta: δ, from the start of a pulse's rise to the start of its fall, in ms.
        separation: Δ, from the start of the first pulse to the start of the second, in ms.
        scanner: The amplitude, slew rate and raster.
        amplitude: In mT/m. By default, the highest that the scanner can play.

    Examples:
        >>> from wavedesign import metrics
        >>> round(float(metrics.b(sde(20, 40))), 2)
        6.11
    """
    return _finished(_pair(delta, separation, scanner, amplitude), scanner)


def dde(
    delta: Given,
    separation: Given,
    mixing: Given,
    *,
    scanner: Scanner | PathLike | None = None,
    amplitude: Given | None = None,
    antiparallel: bool = False,
) -> Waveform:
    """Symmetric double diffusion encoding: the same pair of trapezoids twice.

    Args:
        delta: δ, as for `sde`.
        separation: Δ of each pair, as for `sde`.
        mixing: From the start of the second pulse to the start of the third, in ms.
        scanner: The amplitude, slew rate and raster.
        amplitude: In mT/m. By default, the highest that the scanner can play.
        antiparallel: Give q opposite signs in the two pairs. That changes ηd, but not b, Γ or Vω.

    Examples:
        >>> import wavedesign as wd
        >>> waveform = wd.families.dde(delta=10, separation=20, mixing=50)
        >>> round(wd.analyze(waveform).gamma)
        38
    """
    t, g = _pair(delta, separation, scanner, amplitude)
    mixing, width = _parse("mixing", "gamma", mixing), t[3]
    _at_least("mixing", mixing, width, "delta and one ramp")
    gap = namespace(mixing, width).maximum(mixing - width, 0)
    return _finished(shapes.joined((t, g), gap, (t, -g if antiparallel else g)), scanner)


def _ogse(
    cosine: bool,
    frequency: Given,
    periods: int,
    separation: Given,
    scanner: Scanner | PathLike | None,
    amplitude: Given | None,
) -> Waveform:
    scanner = Scanner.of(scanner)
    period, slew = 1e3 / _parse("frequency", "frequency", frequency), usable(scanner)[1]
    periods = units.parse_count("periods", periods, most=units.MAX_SAMPLES // (4 * _STEPS_A_PERIOD))
    separation, steps = _parse("separation", "gamma", separation), periods * _STEPS_A_PERIOD
    amplitude = _amplitude(amplitude, scanner, slew * period / (2 * np.pi))
    if cosine:
        block = shapes.cosine(period, periods, amplitude, slew, steps)
    else:
        block = shapes.sine(period, periods, amplitude, steps)
    length = block[0][-1]
    _at_least("separation", separation, length, "the length of one block")
    whole = shapes.mirrored(block, namespace(separation, length).maximum(separation - length, 0))
    return _finished((whole.t, whole.g), scanner)


def ogse_cos(
    frequency: Given,
    periods: int,
    separation: Given,
    *,
    scanner: Scanner | PathLike | None = None,
    amplitude: Given | None = None,
) -> Waveform:
    """Cosine oscillating gradients: whole periods on each side of the pause, with a ramp at each end.

    A ramp has the area of the piece of cosine that it replaces, and sticks out by about half its length.

    Args:
        frequency: In Hz.
        periods: How many on each side. It cannot be traced.
        separation: Δ, from the start of the first block to the start of the second, in ms.
        scanner: The amplitude and slew rate.
        amplitude: In mT/m. By default, the highest that the scanner can play at this frequency.

    Examples:
        >>> import wavedesign as wd
        >>> waveform = wd.families.ogse_cos(frequency=50, periods=2, separation=55)
        >>> round(wd.analyze(waveform).tau, 1)
        3.2
    """
    return _ogse(True, frequency, periods, separation, scanner, amplitude)


def ogse_sin(
    frequency: Given,
    periods: int,
    separation: Given,
    *,
    scanner: Scanner | PathLike | None = None,
    amplitude: Given | None = None,
) -> Waveform:
    """Sine oscillating gradients, with q of the same sign on both sides. See `ogse_cos` for the arguments.

    Examples:
        >>> import wavedesign as wd
        >>> waveform = wd.families.ogse_sin(frequency=50, periods=2, separation=55)
        >>> round(wd.analyze(waveform).tau, 1)
        5.5
    """
    return _ogse(False, frequency, periods, separation, scanner, amplitude)
