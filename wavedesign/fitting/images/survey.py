"""The mean signals of a scan's volumes, beside those of their shells and their series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavedesign.fitting.images.sample import Sample
from wavedesign.fitting.images.shells import Shells
from wavedesign.fitting.images.volume_table import VolumeTable
from wavedesign.fitting.measurements import rough_s0

_OTHER_LEVEL = 1.2
"""Signals that should agree may differ by this factor, through drift and motion."""
_LEAST_DIFFERENCE = 0.03
"""Of S₀. Near the noise floor, a smaller difference can be a large factor."""
_STANDARD_ERRORS = 8
FEWEST_FOR_MEDIAN = 3
_FEWEST_FOR_SCATTER = 10
_MEDIAN_STEP = 0.95
"""The median difference of two values under Gaussian noise, in units of σ."""
LEAST_SIGNAL = 1e-4
"""Of S₀, for the logarithm."""
VOXELS_TO_COMPARE = 1000


@dataclass(frozen=True, eq=False)
class Survey:
    """What a sample of voxels shows of each shell. Medians keep a few odd volumes from moving that."""

    table: VolumeTable
    shells: Shells
    sample: Sample

    @cached_property
    def weighted(self) -> list[int]:
        """The shells with b above 0."""
        return np.flatnonzero(self.shells.nominal > 0).tolist()

    @cached_property
    def medians(self) -> np.ndarray:
        """Of each shell's volumes."""
        return np.array([np.median(self.sample.means[volumes]) for volumes in self.shells.volumes])

    def scatter(self, volumes: np.ndarray) -> float:
        """The typical difference between these volumes in a voxel. It is σ if they are repeats."""
        if volumes.size < 2:
            return 0.0
        steps = np.diff(self.sample.values[volumes, :VOXELS_TO_COMPARE], axis=0)
        # Steps that involve an odd volume are in the minority.
        if steps.shape[1] < _FEWEST_FOR_SCATTER:
            return float(np.median(abs(steps)) / _MEDIAN_STEP)
        return float(np.percentile(steps.std(axis=1), 25) / np.sqrt(2))

    @cached_property
    def standard_error(self) -> float:
        """Of a volume's mean, at most: anisotropy counts as noise, and without repeats so does contrast."""
        scatters = [self.scatter(volumes) for volumes in self.shells.volumes if volumes.size > 1]
        noise = np.median(scatters if scatters else self.sample.values.std(axis=1))
        return float(noise) / np.sqrt(self.sample.voxels)

    def differs(self, signal: float, expected: float, s0: float) -> bool:
        """By more than drift, motion and noise explain."""
        is_other_level = not expected / _OTHER_LEVEL < signal < expected * _OTHER_LEVEL
        least = max(_LEAST_DIFFERENCE * s0, _STANDARD_ERRORS * self.standard_error)
        return is_other_level and abs(signal - expected) > least

    def unweighted(self, series: int) -> np.ndarray:
        return self.shells.volumes_of((self.shells.series == series) & (self.shells.nominal == 0))

    @cached_property
    def s0(self) -> np.ndarray:
        """For each shell, that of its series."""
        s0, shells = np.empty(self.medians.size), self.shells
        for series in set(shells.series):
            own, unweighted = shells.series == series, self.unweighted(series)
            if unweighted.size:
                s0[own] = np.median(self.sample.means[unweighted])
            else:
                s0[own] = rough_s0(shells.signals.b[own], self.medians[None, own])[0]
        return np.maximum(s0, LEAST_SIGNAL * self.medians.max())

    def adcs(self, shell: int) -> np.ndarray:
        """Of each volume of a weighted shell."""
        volumes = self.shells.volumes[shell]
        decay = -np.log(np.maximum(self.sample.means[volumes] / self.s0[shell], LEAST_SIGNAL))
        return decay / np.maximum(self.table.b[volumes], self.shells.signals.b[shell] / 10)

    @cached_property
    def departures(self) -> dict[int, np.ndarray]:
        """For the shells of several volumes: each one's ADC over their median, less 1."""
        found = {}
        for shell in self.weighted:
            if (adcs := self.adcs(shell)).size >= FEWEST_FOR_MEDIAN and np.median(adcs) > 0:
                found[shell] = adcs / np.median(adcs) - 1
        return found
