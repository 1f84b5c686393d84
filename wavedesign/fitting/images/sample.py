"""Some bright voxels in all the volumes of a scan: enough to judge each volume before the fit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavedesign.errors import InputError
from wavedesign.formats.nifti import Image, chunks

_RUN = 2**16
_MOST_CANDIDATES = 200_000
_MOST_VALUES = 1_000_000
_FEWEST_VOXELS = 500
_BRIGHT_VOLUMES = 7
"""A voxel's brightness is its median over this many volumes of the lowest b, of which some may be faulty."""
_BRIGHT = 0.25
"""The share of the brightest voxels' signal that a voxel needs, which keeps out the background."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Evenly spaced voxels of tissue.

    Attributes:
        values: Shape (volumes, voxels). They are finite, and 0 in the volumes that are `blank`.
        blank: For each volume, whether most of its voxels are NaN or infinite.
    """

    values: np.ndarray
    blank: np.ndarray

    @property
    def voxels(self) -> int:
        return self.values.shape[1]

    @cached_property
    def means(self) -> np.ndarray:
        """Of each volume."""
        return self.values.mean(axis=1)


def _values(sources: Sequence[tuple[Image, int]], voxels: np.ndarray) -> np.ndarray:
    """Of these volumes at these voxels, which must be in rising order."""
    values = np.empty((len(sources), voxels.size))
    for run in chunks(sources[0][0].voxels, _RUN):
        first, last = np.searchsorted(voxels, [run.start, run.stop])
        for row, (image, volume) in enumerate(sources if last > first else ()):
            values[row, first:last] = image.read(volume, run)[voxels[first:last] - run.start]
    return values


def _candidates(count: int, mask: Image | None) -> np.ndarray:
    """Evenly spaced voxels inside the mask."""

    def inside() -> Iterator[np.ndarray]:
        for run in chunks(count, _RUN):
            yield run.start + (np.flatnonzero(mask.read(0, run) > 0) if mask else np.arange(len(run)))

    step = sum(each.size for each in inside()) // _MOST_CANDIDATES + 1
    return np.concatenate([each[::step].copy() for each in inside()])


def no_signal(mask: Image | None) -> InputError:
    """The error for an image that has nothing to fit."""
    return InputError(f"No voxel {f'inside the mask {mask.name}' if mask else 'of the image'} has a signal.")


def sample_of(images: Sequence[Image], mask: Image | None, b: np.ndarray) -> Sample:
    """The sample of unpacked images whose volumes have these b-values."""
    sources = [(image, volume) for image in images for volume in range(image.volumes)]
    candidates = _candidates(images[0].voxels, mask)
    lowest = _values([sources[each] for each in np.argsort(b, kind="stable")[:_BRIGHT_VOLUMES]], candidates)
    brightness = np.median(np.nan_to_num(lowest, copy=False, posinf=0, neginf=0), axis=0)
    if not (brightness > 0).any():
        raise no_signal(mask)
    bright = candidates[brightness > _BRIGHT * np.percentile(brightness[brightness > 0], 99)]
    most = max(_MOST_VALUES // len(sources), _FEWEST_VOXELS)
    values = _values(sources, bright[:: (bright.size - 1) // most + 1])
    blank = np.isfinite(values).mean(axis=1) < 0.5
    values[blank] = 0
    if not (is_whole := np.isfinite(values).all(axis=0)).any():
        raise InputError("Every voxel has a NaN in some volume, so there is nothing to fit.")
    return Sample(values[:, is_whole], blank)
