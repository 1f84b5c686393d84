"""One model, fitted to all the voxels of a scan, a chunk at a time."""

import copy
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from wavedesign._runtime import cluster
from wavedesign._runtime.threads import cores, in_order
from wavedesign.errors import InputError
from wavedesign.fitting import measurements
from wavedesign.fitting.fitter import STATUSES, Fitter, Summary
from wavedesign.fitting.images.maps import Scratch
from wavedesign.fitting.images.rician import corrected_variance
from wavedesign.fitting.images.voxels import AT_THE_FLOOR, DIM, OUTSIDE, REASONS, ShellMeans, Voxels
from wavedesign.fitting.model import BATCH

_MANY_AT_BOUND = 0.1
"""A larger share of the voxels with an aim at its upper bound gets a warning."""


class _Chunk(NamedTuple):
    """The fits of a run of voxels.

    Attributes:
        chosen: The voxels that have any, within the run.
        maps: Their values, by the map's name.
        sums: Over them: the signals, their residuals over S₀, and those squared. Shape (3, shells).
        misfits: How many have residuals that their σ cannot explain.
        dropped: How many of the other voxels have each of `REASONS`.
        unmapped: How many have no σ in its map.
    """

    chosen: np.ndarray
    maps: dict[str, np.ndarray]
    sums: np.ndarray
    misfits: int
    dropped: Counter[str]
    unmapped: int


def fit_means(
    fitter: Fitter, means: np.ndarray, sigma: np.ndarray, corrected: bool
) -> tuple[Summary, np.ndarray]:
    """The fits of voxels' means over shells, and each mean's S₀.

    Args:
        fitter: Set up for the shells.
        means: Shape (voxels, shells).
        sigma: The noise of one volume, in that shape too. NaN where it is not known.
        corrected: Whether the Rician floor has been removed from the means.
    """

    def variances(rows: slice, signal: np.ndarray) -> np.ndarray:
        counts = np.maximum(fitter.weights, 1)
        return corrected_variance(signal, sigma[rows], counts) if corrected else sigma[rows] ** 2

    minima = fitter.minimize(means, BATCH)
    return fitter.summarize(minima, variances, BATCH), fitter.s0_of(minima)


def _fit_chunk(fitter: Fitter, corrected: bool, voxels: ShellMeans) -> _Chunk:
    chosen, means, sigma, dropped, unmapped = voxels
    usable = measurements.has_signal(fitter.signals, means)
    for own in fitter.problem.series > 0:
        usable &= (means[:, own] > 0).any(axis=1)
    dropped = dropped + Counter({AT_THE_FLOOR: int((~usable).sum())})
    chosen, means, sigma = chosen[usable], means[usable], sigma[usable]
    if not chosen.size:
        return _Chunk(chosen, {}, np.zeros((3, means.shape[1])), 0, dropped, unmapped)
    summary, s0 = fit_means(fitter, means, sigma, corrected)
    fits, maps = summary.estimates, {"bic": summary.bic}
    for name, values in fits.parameters.items():
        maps |= {name: values, f"{name}_stderr": fits.stderr[name]}
    residuals = (means - summary.predicted) / s0
    maps["rms"] = np.sqrt(np.mean(residuals**2, axis=1))
    with np.errstate(all="ignore"):
        squares = (residuals * s0 / sigma) ** 2 @ fitter.weights
        maps["misfit"] = np.sqrt(squares / fitter.spare)
    maps["status"] = (fits.status[:, None] == np.array(STATUSES)).argmax(axis=1)
    # The margin allows for a σ that is a little off.
    misfits = np.isfinite(squares) & (squares > 1.2 * scipy.special.chdtri(max(fitter.spare, 1), 1e-3))
    sums = np.array([means, residuals, residuals**2]).sum(axis=1)
    return _Chunk(chosen, maps, sums, int(misfits.sum()), dropped, unmapped)


def _fitted(
    fitter: Fitter, voxels: Voxels, runs: Sequence[range], client: object
) -> Generator[tuple[int, _Chunk]]:
    """Each run's index and its fits. Wherever they run, the chunks and the numbers are the same."""
    if client is None:
        with closing(
            in_order(lambda run: _fit_chunk(fitter, voxels.corrected, voxels.shell_means(run)), runs, cores())
        ) as done:
            yield from enumerate(done)
        return
    # The model travels ready for use, so workers need neither the waveforms nor the images.
    light = copy.copy(fitter)
    light.signals = replace(fitter.signals, protocol=None)
    jobs = (partial(_fit_chunk, light, voxels.corrected, voxels.shell_means(run)) for run in runs)
    yield from cluster.on_cluster(client, jobs, ahead=3)


def _misfit_warnings(fitter: Fitter, sums: np.ndarray, count: int, misfits: int) -> Iterator[str]:
    shared, total = np.sqrt(np.mean((sums[1] / count) ** 2)), np.sqrt(np.mean(sums[2] / count))
    advice = "Try another model, and check the b-table and the motion correction."
    if misfits > 0.1 * count:
        yield (
            f"The model {fitter.kind.name} does not fit: in {misfits / count:.0%} of the voxels, the "
            f"residuals are larger than the noise can explain. The map misfit shows where. {advice}"
        )
    # Noise cancels in the mean over voxels, and a wrong model does not.
    elif shared > max(0.5 * total, 3 * total / count**0.5, 0.002):
        yield (
            f"The model {fitter.kind.name} does not fit: the voxels share residuals of {shared:.2g} S₀, "
            f"which noise would not cause. {advice}"
        )
    if fitter.model.error > max(0.3 * total, 0.002):
        yield (
            f"The polynomial that stands for the model {fitter.kind.name} is up to {fitter.model.error:.1g} "
            "off, which is not small beside the residuals. Holding the fraction or the diffusivity lowers "
            "that."
        )


def _upper_bounds(fitter: Fitter) -> dict[str, float]:
    """Of the results that the model is for, those that the fit moves, each with its upper bound."""
    unknowns = fitter.unknowns
    bounds = zip(unknowns.names, unknowns.free, fitter.problem.upper.tolist(), strict=True)
    return {name: upper for name, is_free, upper in bounds if is_free and name in fitter.kind.aims}


def _bound_warnings(fitter: Fitter, at_upper_bound: Counter[str], count: int) -> Iterator[str]:
    kind, unknowns = fitter.kind, fitter.unknowns
    free = [name for name, is_free in zip(unknowns.names, unknowns.free, strict=True) if is_free]
    options = [option.name for option in kind.options if option.name in free and option.name not in kind.aims]
    flags = " or ".join(f"--{name.replace('_', '-')}" for name in options) or "--fix"
    for name, upper in _upper_bounds(fitter).items():
        if (share := at_upper_bound[name] / count) > _MANY_AT_BOUND:
            bound = kind.stated(name, upper, 6)
            yield (
                f"In {share:.0%} of the voxels the fit ends at its upper bound, {bound}. "
                f"There the map of {name} is no measurement, and it pulls the median up. Hold a parameter "
                f"that you know, with {flags}, or try another model."
            )


def _voxel_warnings(voxels: Voxels, dropped: Counter[str], unmapped: int) -> Iterator[str]:
    # Without a mask, the dim voxels are the background.
    expected = {OUTSIDE} if voxels.mask else {DIM}
    for reason in REASONS:
        if dropped[reason] and reason not in expected:
            count = "1 voxel was" if dropped[reason] == 1 else f"{dropped[reason]:,} voxels were"
            yield f"{count} not fitted{' inside the mask' if voxels.mask else ''}: {reason}."
    if unmapped:
        yield (
            f"The map of sigma is zero, negative or NaN in {unmapped:,} of the voxels. They were fitted with "
            f"its median, {voxels.sigma[0]:.4g}."
        )


class VoxelFits(NamedTuple):
    """The maps of one model.

    Attributes:
        scratch: Holds them.
        statuses: How many voxels have each of `STATUSES`.
        mean_signal: Over the fitted voxels.
        warnings: If the model does not fit, many fits end at a bound, or voxels are lost.
        dropped: How many voxels were not fitted, for each of `REASONS`.
    """

    scratch: Scratch
    statuses: np.ndarray
    mean_signal: np.ndarray
    warnings: list[str]
    dropped: dict[str, int]

    @property
    def fitted(self) -> int:
        return int(self.statuses[1:].sum())


def fit_voxels(
    fitter: Fitter,
    voxels: Voxels,
    scratch: Scratch,
    runs: Sequence[range],
    client: object,
    *,
    with_bic: bool,
    advance: Callable[[], None],
) -> VoxelFits:
    """Fit each run of voxels, here or on the Dask `client`, and call `advance` after each."""
    names = [name + ending for name in fitter.unknowns.reported for ending in ("", "_stderr")]
    has_misfit = bool((voxels.sigma > 0).all() and fitter.spare > 0)
    names += ["rms", *["misfit"] * has_misfit, *["bic"] * with_bic, "status"]
    # Sums are kept by chunk, so that they do not depend on the order in which chunks end.
    sums, statuses, misfits = np.zeros((len(runs), 3, fitter.signals.b.size)), np.zeros(len(STATUSES), int), 0
    at_upper_bound: Counter[str] = Counter()
    dropped: Counter[str] = Counter()
    unmapped = 0
    with closing(_fitted(fitter, voxels, runs, client)) as results:
        for index, chunk in results:
            for name in names:
                values = np.full(len(runs[index]), 0 if name == "status" else np.nan, float)
                values[chunk.chosen] = chunk.maps.get(name, 0)
                scratch.write(name, runs[index], values)
            statuses += np.bincount(values.astype(int), minlength=statuses.size)
            sums[index], misfits = chunk.sums, misfits + chunk.misfits
            dropped, unmapped = dropped + chunk.dropped, unmapped + chunk.unmapped
            for name, upper in _upper_bounds(fitter).items():
                at_upper_bound[name] += int(np.count_nonzero(chunk.maps.get(name, -np.inf) >= upper))
            advance()
    if not (count := int(statuses[1:].sum())):
        raise InputError("No voxel has a signal above the noise. Check the mask and sigma.")
    warnings = list(_misfit_warnings(fitter, sums.sum(axis=0), count, misfits * has_misfit))
    warnings += _bound_warnings(fitter, at_upper_bound, count)
    warnings += _voxel_warnings(voxels, dropped, unmapped)
    counts = {reason: dropped[reason] for reason in REASONS}
    return VoxelFits(scratch, statuses, sums[:, 0].sum(axis=0) / count, warnings, counts)
