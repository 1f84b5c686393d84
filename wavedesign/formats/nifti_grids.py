"""Whether two images have the same voxels, perhaps with their axes flipped or swapped."""

import itertools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import nibabel
import numpy as np

from wavedesign.errors import InputError
from wavedesign.formats.nifti import Image

_SAME_PLACE = 0.05
"""In voxels."""


class Turn(NamedTuple):
    """For each axis of a grid: the image's axis that lies along it, and whether that runs the other way."""

    axes: tuple[int, ...] = (0, 1, 2)
    flipped: tuple[bool, ...] = (False, False, False)

    def matrix(self, shape: tuple[int, ...]) -> np.ndarray:
        """From a voxel's indices in a grid of this shape to those in the image."""
        matrix = np.diag([0.0, 0.0, 0.0, 1.0])
        for axis, (own, is_flipped) in enumerate(zip(self.axes, self.flipped, strict=True)):
            matrix[own, axis] = -1 if is_flipped else 1
            matrix[own, 3] = shape[axis] - 1 if is_flipped else 0
        return matrix


def _affine_pairs(image: Image, grid: Image) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    yield image.header.get_best_affine(), grid.header.get_best_affine()
    # A program that writes only a qform copies it from the image, whose sform may differ.
    has_both_sforms = image.header["sform_code"] and grid.header["sform_code"]
    if image.header["qform_code"] and grid.header["qform_code"] and not has_both_sforms:
        with suppress(ValueError, nibabel.spatialimages.HeaderDataError):
            yield image.header.get_qform(), grid.header.get_qform()


def turn_onto(image: Image, grid: Image) -> Turn:
    """How to turn an image so that its voxels are those of the grid.

    An image that does not say where it lies is taken as it is.

    Raises:
        InputError: If flipping and swapping its axes cannot do that.
    """
    if image.shape == grid.shape and not (image.has_position and grid.has_position):
        return Turn()
    turns = [
        Turn(axes, flipped)
        for axes in itertools.permutations(range(3))
        for flipped in itertools.product((False, True), repeat=3)
        if tuple(image.shape[axis] for axis in axes) == grid.shape
    ]
    corners = np.array([(*corner, 1) for corner in np.ndindex(2, 2, 2)]) * (*np.subtract(grid.shape, 1), 1)
    distances = []
    for own, affine in _affine_pairs(image, grid) if image.has_position and grid.has_position else ():
        for turn in turns:
            apart = np.linalg.norm(corners @ (own @ turn.matrix(grid.shape) - affine).T, axis=1).max()
            if apart <= _SAME_PLACE * np.linalg.norm(affine[:3, :3], axis=0).min():
                return turn
            distances.append(apart)
    if image.shape != grid.shape:
        ours, theirs = (" × ".join(map(str, each.shape)) for each in (image, grid))
        raise InputError(f"{image.name} has the shape {ours}, but {grid.name} has {theirs}.")
    raise InputError(
        f"{image.name} lies in another position than {grid.name}: by their affines, the same voxel is up "
        f"to {distances[0]:.3g} mm apart. Resample it onto the image's grid."
    )


def turned(image: Image, turn: Turn, scratch: Path) -> Image:
    """An unpacked image with its voxels in the order of the grid. A turned copy goes to `scratch`."""
    if turn == Turn():
        return image
    kind, header = image.header.get_data_dtype(), image.header.copy()
    header.set_data_shape((*(image.shape[axis] for axis in turn.axes), image.volumes))
    steps = tuple(slice(None, None, -1 if is_flipped else 1) for is_flipped in turn.flipped)
    with scratch.open("wb") as target:
        for volume in range(image.volumes):
            offset = image.offset + volume * image.voxels * kind.itemsize
            values = np.memmap(image.file, kind, "r", offset, image.shape, order="F")
            for plane in values.transpose(turn.axes)[steps].T:
                target.write(plane.tobytes())
    return replace(image, header=header, file=scratch, offset=0)
