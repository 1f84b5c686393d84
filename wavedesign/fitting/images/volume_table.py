"""What is known of each volume of a scan, from its b-table and from the files beside its images."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavedesign.core import Signals
from wavedesign.formats.beside_images import Sidecar
from wavedesign.formats.load_signals import UNWEIGHTED
from wavedesign.formats.nifti import Image

MOST_APPENDED = 3
"""Scanners add up to this many computed volumes to a series."""

_MOST_NAMED = 8
"""A message names this many volumes, and counts the others."""

_SHELL_GAP_SHARE, _SHELL_GAP = 0.05, 0.03
"""A new shell starts after a gap in b of this share, and of this many ms/µm²."""
_SHELL_WIDTH_SHARE, _SHELL_WIDTH = 0.2, 0.1
"""A shell is at most as wide as this share of its lowest b, plus this many ms/µm²."""


@dataclass(frozen=True, eq=False)
class VolumeTable:
    """A row for each volume of the joined images.

    Attributes:
        images: In the order in which they are joined.
        sidecars: One for each image.
        signals: Each volume's waveform and actual b. Their signal is not set.
        stated_nominal: The b that was asked for, or NaN where nothing states it.
        directions: Shape (volumes, 3), with NaN where they are not known.
        used: Whether the volume goes into the fit.
        te: The echo time that the b-table states, in ms, or NaN.
        states_echoes: Whether the b-table says which volumes share an S₀.
        is_one_sequence: Whether one sequence played all the waveforms, so that their TE is the same unless
            the b-table says otherwise.
        goes_by_order: Whether only the order of the images tells which rows are theirs.
        cautions: What was put right or assumed on the way.
    """

    images: Sequence[Image]
    sidecars: Sequence[Sidecar]
    signals: Signals
    stated_nominal: np.ndarray
    directions: np.ndarray
    used: np.ndarray
    te: np.ndarray
    states_echoes: bool = False
    is_one_sequence: bool = False
    goes_by_order: bool = True
    cautions: tuple[str, ...] = ()

    @property
    def b(self) -> np.ndarray:
        return self.signals.b

    @property
    def names_waveforms(self) -> bool:
        """Whether the files name each volume's waveform. A ``.bval`` file does not."""
        return any(self.signals.waveform)

    @cached_property
    def image_of(self) -> np.ndarray:
        """Each volume's image, by its index."""
        return np.repeat(np.arange(len(self.images)), [image.volumes for image in self.images])

    @cached_property
    def nominal(self) -> np.ndarray:
        """The b of each volume's shell: as it is stated, or else as the b-values cluster."""
        return np.where(np.isnan(self.stated_nominal), clustered(self.b), self.stated_nominal)

    def rows_of(self, image: int) -> np.ndarray:
        """The volumes of one image that are used."""
        return np.flatnonzero(self.used & (self.image_of == image))

    def with_caution(self, caution: str) -> "VolumeTable":
        return replace(self, cautions=(*self.cautions, caution))

    def without(self, volumes: Iterable[int]) -> "VolumeTable":
        """With these volumes no longer used."""
        return replace(self, used=self.used & ~np.isin(np.arange(self.used.size), list(volumes)))

    def named(self, volumes: Iterable[int]) -> str:
        """Such as "volume 42 (number 21 of s2.nii.gz)". Volumes count from 1, through the joined images."""
        listed, names = sorted(volumes), []
        for volume in listed[:_MOST_NAMED]:
            image = self.image_of[volume]
            within = volume - np.searchsorted(self.image_of, image) + 1
            place = f" (number {within} of {self.images[image].name})" if len(self.images) > 1 else ""
            names.append(f"{volume + 1}{place}")
        if len(listed) > _MOST_NAMED:
            names.append(f"{len(listed) - _MOST_NAMED} more")
        if len(names) == 1:
            return f"volume {names[0]}"
        return f"volumes {', '.join(names[:-1])} and {names[-1]}"


def clustered(b: np.ndarray) -> np.ndarray:
    """The lowest b of each volume's shell, or 0. A new shell starts at a gap, or where one grows too wide."""
    nominal, first, last = np.empty_like(b), 0.0, 0.0
    for index in np.argsort(b):
        after_gap = max((1 + _SHELL_GAP_SHARE) * last, last + _SHELL_GAP) if first else UNWEIGHTED
        if b[index] > min(after_gap, (1 + _SHELL_WIDTH_SHARE) * first + _SHELL_WIDTH):
            first = b[index]
        nominal[index], last = first, b[index]
    return nominal


def grouped(volumes: Iterable[int], *columns: Sequence[object] | np.ndarray) -> list[np.ndarray]:
    """The volumes in groups that agree in all of these columns, in the order of their first volumes."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for volume in volumes:
        groups.setdefault(tuple(column[volume] for column in columns), []).append(volume)
    return [np.array(group) for group in groups.values()]
