"""The voxels of a scan, a chunk at a time: which to fit, their noise, and the means of their shells."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavedesign.errors import InputError
from wavedesign.fitting.images.rician import sigma_from_repeats, without_floor
from wavedesign.fitting.images.sample import no_signal
from wavedesign.fitting.images.shells import Shells
from wavedesign.formats.nifti import Image, chunks

CHUNK = 8192

OUTSIDE = "outside the mask"
DIM = "too dim at the lowest b"
NOT_FINITE = "NaN or infinite in a volume"
AT_THE_FLOOR = "without signal in most shells or in a whole series"
REASONS = (OUTSIDE, DIM, NOT_FINITE, AT_THE_FLOOR)
"""Why a voxel is not fitted."""

_SAMPLE = 20_000
_MOST_SETS = 200
_LOWEST_SNR = 3
_DIMMEST = 0.1
"""Without a mask, the share of the bright voxels' signal that a voxel needs."""
_MORE_THAN_NOISE = 1.15
"""Weighted volumes that scatter this many times as much as those at b = 0 are no repeats."""


class ShellMeans(NamedTuple):
    """A run of voxels, ready for the fit.

    Attributes:
        chosen: The voxels to fit, within the run.
        means: Theirs, corrected for drift and for the floor. Shape (voxels, shells).
        sigma: The noise of one volume, in that shape too.
        dropped: How many of the other voxels have each of `REASONS`.
        unmapped: How many of the chosen have no σ in its map.
    """

    chosen: np.ndarray
    means: np.ndarray
    sigma: np.ndarray
    dropped: Counter[str]
    unmapped: int = 0


class _Sampled(NamedTuple):
    """Of evenly spaced voxels: the brightness, each set's means and squared deviations, and the σ map."""

    brightness: np.ndarray
    means: np.ndarray
    squares: np.ndarray
    mapped: np.ndarray


class Voxels:
    """Joined images with their mask and their noise. Making it reads a sample of them.

    Args:
        images: Unpacked, and on one grid.
        shells: Of their volumes.
        mask: Above 0 where to fit.
        sigma: A map, a number, 0 for no correction of the floor, or None for an estimate.
        gains: What each volume is divided by.

    Attributes:
        threshold: The least signal at the lowest b that is fitted, if there is no mask.
        sigma: For each series, the σ that was given or estimated, or NaN. A map's median stands for it.
        corrected: Whether the Rician floor is removed.
        cautions: Reasons to doubt the estimate of σ.
    """

    def __init__(
        self,
        images: Sequence[Image],
        shells: Shells,
        mask: Image | None,
        sigma: Image | float | None,
        gains: np.ndarray,
    ) -> None:
        self.shells, self.mask, self.count = shells, mask, images[0].voxels
        self._sources = [(image, volume) for image in images for volume in range(image.volumes)]
        self._map, self._gains = sigma if isinstance(sigma, Image) else None, gains
        self.threshold, self.sigma = 0.0, np.full(shells.series.max() + 1, np.nan)
        self.cautions: list[str] = []
        if mask is None:
            self.threshold = _DIMMEST * np.percentile(self._sample([]).brightness, 99)
        sets = [] if sigma else self._sets()
        sampled = self._sample([volumes for _, volumes in sets])
        if isinstance(sigma, float) and sigma:
            self.sigma[:] = sigma
        elif self._map:
            self.sigma[:] = self._median_of_map(sampled.mapped)
        else:
            self._estimate_sigma(sets, sampled)
        known, brightest = self.sigma[np.isfinite(self.sigma)], np.percentile(sampled.brightness, 99)
        self.corrected = sigma != 0 and known.size > 0
        if known.size:
            self.sigma[np.isnan(self.sigma)] = np.median(known)
            if self.corrected and np.median(known) > brightest:
                raise InputError(
                    f"sigma = {np.median(known):.4g} is above the brightest signals, {brightest:.4g}. It is "
                    "the noise's deviation, in the image's unit."
                )
            if mask is None:
                self.threshold = max(self.threshold, _LOWEST_SNR * float(np.median(known)))

    def _median_of_map(self, mapped: np.ndarray) -> float:
        assert self._map
        if not (is_valid := _is_sigma(mapped)).any():
            raise InputError(
                f"The map of sigma, {self._map.name}, is zero, negative or NaN in every voxel that has a "
                "signal."
            )
        return float(np.median(mapped[is_valid]))

    def _estimate_sigma(self, sets: Sequence[tuple[int, np.ndarray]], sampled: _Sampled) -> None:
        bright = sampled.brightness >= np.median(sampled.brightness)
        shells = np.array([shell for shell, _ in sets], int)
        counts = np.array([volumes.size for _, volumes in sets])
        series, is_unweighted = self.shells.series[shells], self.shells.nominal[shells] == 0

        def sigma_of(own: np.ndarray) -> float:
            means, squares = sampled.means[own][:, bright], sampled.squares[own][:, bright]
            return sigma_from_repeats(means, squares, counts[own].tolist())

        for number in range(self.sigma.size):
            own = series == number
            at_zero, weighted = sigma_of(own & is_unweighted), sigma_of(own & ~is_unweighted)
            # A converter that knows no directions may list one for all, and anisotropy then passes for noise.
            self.sigma[number] = at_zero if weighted > _MORE_THAN_NOISE * at_zero else sigma_of(own)
        has_one_direction = all(volumes.size == self.shells.volumes[shell].size for shell, volumes in sets)
        if sets and has_one_direction and not is_unweighted.any():
            self.cautions.append(
                "No volume at b = 0 is repeated, so σ comes from weighted volumes that are all listed with "
                "one direction. If they had different directions, σ is too high: give --sigma."
            )

    def _read(self, volumes: np.ndarray, run: range) -> Iterator[np.ndarray]:
        for each in volumes:
            image, volume = self._sources[each]
            values = image.read(volume, run)
            yield values if self._gains[each] == 1 else values / self._gains[each]

    def _mean(self, volumes: np.ndarray, run: range) -> np.ndarray:
        with np.errstate(all="ignore"):
            return sum(self._read(volumes, run), np.zeros(len(run))) / volumes.size

    def _noise_scale(self, volumes: np.ndarray) -> float:
        """By what factor the correction for drift changes the noise of these volumes."""
        return float(np.mean(1 / self._gains[volumes]))

    def _sets(self) -> list[tuple[int, np.ndarray]]:
        """Sets of repeated volumes with their shells, from the lowest b, which is furthest from the floor."""
        order = np.argsort(self.shells.signals.b, kind="stable")
        return [(shell, volumes) for shell in order for volumes in self.shells.repeats[shell]][:_MOST_SETS]

    def _chosen(self, run: range) -> tuple[np.ndarray, np.ndarray, Counter[str]]:
        """A run's voxels to fit, the signal at the lowest b of all, and why the others are not fitted."""
        inside = np.ones(len(run), bool) if self.mask is None else self.mask.read(0, run) > 0
        dropped = Counter({OUTSIDE: int((~inside).sum())})
        if not inside.any():
            return np.flatnonzero(inside), np.zeros(len(run)), dropped
        brightness = self._mean(self.shells.volumes_of(self.shells.lowest), run)
        is_finite = inside & np.isfinite(brightness)
        chosen = np.flatnonzero(is_finite & (brightness > self.threshold))
        dropped.update(
            {NOT_FINITE: int((inside & ~is_finite).sum()), DIM: int(is_finite.sum()) - chosen.size}
        )
        return chosen, brightness, dropped

    def _sample(self, sets: Sequence[np.ndarray]) -> _Sampled:
        runs = list(chunks(self.count, 8 * CHUNK))
        if not (total := sum(self._chosen(run)[0].size for run in runs)):
            raise no_signal(self.mask)
        parts = []
        for run in runs:
            chosen, brightness, _ = self._chosen(run)
            if (chosen := chosen[:: total // _SAMPLE + 1]).size:
                values = [
                    np.array([each[chosen] for each in self._read(volumes, run)]) / self._noise_scale(volumes)
                    for volumes in sets
                ]
                mapped = self._map.read(0, run)[chosen] if self._map else 0 * chosen
                with np.errstate(all="ignore"):
                    means = [each.mean(axis=0) for each in values]
                    squares = [len(each) * each.var(axis=0) for each in values]
                parts.append(np.array([brightness[chosen], *means, *squares, mapped]))
        table = np.hstack(parts)
        table = table[:, np.isfinite(table[:-1]).all(axis=0)]
        if not table.size:
            raise InputError("Every voxel has a NaN in some volume, so there is nothing to fit.")
        return _Sampled(table[0], table[1 : 1 + len(sets)], table[1 + len(sets) : -1], table[-1])

    def shell_means(self, run: range) -> ShellMeans:
        """A run's voxels, ready for the fit."""
        (chosen, _, dropped), shells = self._chosen(run), self.shells
        if not chosen.size:
            nothing = np.zeros((0, len(shells.volumes)))
            return ShellMeans(chosen, nothing, nothing, dropped)
        means = np.column_stack([self._mean(volumes, run)[chosen] for volumes in shells.volumes])
        is_finite = np.isfinite(means).all(axis=1)
        dropped[NOT_FINITE] += int((~is_finite).sum())
        chosen, means = chosen[is_finite], means[is_finite]

        sigma, unmapped = self.sigma[shells.series], 0
        if self._map:
            mapped = self._map.read(0, run)[chosen, None]
            sigma, unmapped = np.where(_is_sigma(mapped), mapped, sigma), int((~_is_sigma(mapped)).sum())
        sigma = np.broadcast_to(sigma * [self._noise_scale(each) for each in shells.volumes], means.shape)
        return ShellMeans(
            chosen, without_floor(means, sigma) if self.corrected else means, sigma, dropped, unmapped
        )


def _is_sigma(values: np.ndarray) -> np.ndarray:
    """Denoisers write 0 or NaN where they made no estimate."""
    return np.isfinite(values) & (values > 0)
