"""The Cramér–Rao bound of d and k in the lattice, with the fraction and the diffusivity unknown too."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from wavedesign._runtime.threads import one_blas_thread
from wavedesign.core import units
from wavedesign.fitting.measurements import as_signals
from wavedesign.fitting.models.lattice_model import LATTICE
from wavedesign.fitting.sensitivity import scale_of, sensitivity
from wavedesign.formats.gather import Source
from wavedesign.protocols.precision.information import Information
from wavedesign.simulation.bloch_torrey.equation import Equation
from wavedesign.simulation.bloch_torrey.experiment import Experiment
from wavedesign.simulation.geometries.lattice import Lattice, lattice_equation
from wavedesign.simulation.simulate import as_protocol, tabulate

_PRIOR = 1e-12
"""Keeps the information invertible. It stands for knowing nothing, at any SNR."""


def tissues_of(
    diameters: Sequence[float], rates: Sequence[float], fraction: float, diffusivity: float
) -> list[Lattice]:
    """Every size with every rate."""
    return [Lattice(d, k, fraction, diffusivity) for d, k in itertools.product(diameters, rates)]


def scales(tissue: Lattice) -> np.ndarray:
    """The units in which the four parameters are differentiated, in which they matter about equally."""
    # A lower fraction is always possible, and a higher one may not be.
    return np.array([tissue.diameter, 10 + tissue.k, -tissue.fraction / 2, tissue.diffusivity / 2])


def neighbors(tissue: Lattice, level: int, step: float) -> list[Equation]:
    """The tissue's system, and those with each parameter moved by `step` of its scale."""
    point = np.array([tissue.diameter, tissue.k, tissue.fraction, tissue.diffusivity])
    return [lattice_equation(level, *each) for each in (point, *(point + step * np.diag(scales(tissue))))]


def sensitivities(
    experiment: Experiment, tissues: Sequence[Lattice], coarser: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """The signals, with shape (tissues, measurements), and their derivatives by the scaled parameters."""
    step, found = 1e-4, []
    with one_blas_thread(), np.errstate(all="ignore"):
        for tissue in tissues:
            resolution = experiment.resolution(tissue.diameter, tissue.k, tissue.diffusivity)
            systems = neighbors(tissue, max(resolution.level - coarser, 1), step)
            found.append([experiment.signals(system, resolution.steps) for system in systems])
    signals = np.array(found)
    return signals[:, 0], (signals[:, 1:] - signals[:, :1]).mT / step


def expected_precision(
    source: Source,
    diameter: Any,
    k: Any,
    snr: float = 200,
    *,
    fraction: float = 0.7,
    diffusivity: float = 1.2,
) -> list[dict[str, float]]:
    """The least standard deviations of d and k that an unbiased fit of the lattice can have.

    The fraction and the diffusivity are unknown to that fit, S₀ is known, and the noise is Gaussian.

    Args:
        source: A protocol, or its folder. Its repeats count.
        diameter: One or more sizes, in µm.
        k: One or more exchange rates, in s⁻¹.
        snr: Of one acquisition at b = 0.
        fraction: The true share of the water in cells.
        diffusivity: The true one, in µm²/ms.

    Returns:
        For each size and rate: ``diameter``, ``k``, ``diameter_sd`` and ``k_sd``. Where the protocol cannot
        determine all four parameters, the last two are infinite.

    Examples:
        >>> import wavedesign as wd
        >>> (bound,) = wd.expected_precision(wd.preset("paper-sde"), diameter=8, k=10, snr=200)
        >>> round(bound["k_sd"])
        2
    """
    protocol, snr = as_protocol(source), units.parse("snr", snr)
    tissues = tissues_of(
        units.parse_list("diameter", diameter), units.parse_list("k", k), fraction, diffusivity
    )
    counts = np.array([each.volumes for each in protocol.measurements])
    signals = as_signals(tabulate(protocol, np.ones(counts.size)), None, [LATTICE])
    values = [{each.name: getattr(tissue, each.name) for each in LATTICE.parameters} for tissue in tissues]
    slopes = sensitivity(LATTICE, signals, {}, values, LATTICE.parameters, "one").slopes
    spread = np.sqrt(Information.for_first(slopes, 2).variances(counts, _PRIOR))
    spread[np.linalg.matrix_rank(slopes, rtol=1e-7) < 4] = np.inf
    return [
        {each.name: float(tissue[each.name]) for each in LATTICE.parameters[:2]}
        | {
            f"{each.name}_sd": float(sd * abs(scale_of(each, tissue[each.name])) / snr)
            for each, sd in zip(LATTICE.parameters, deviations, strict=False)
        }
        for tissue, deviations in zip(values, spread, strict=True)
    ]
