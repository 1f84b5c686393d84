"""The images of a fit with their mask and their noise, brought onto one grid."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from wavedesign._runtime import files
from wavedesign.core import PathLike, units
from wavedesign.errors import InputError
from wavedesign.fitting.images.maps import earlier_files
from wavedesign.formats.nifti import Image, open_image
from wavedesign.formats.nifti_grids import turn_onto, turned


class Inputs(NamedTuple):
    """The first image sets the grid. `sigma` is a map, a number, 0 for none, or None if it is not given."""

    images: Sequence[Image]
    mask: Image | None
    sigma: Image | float | None

    @property
    def files(self) -> list[Image]:
        return [each for each in (*self.images, self.mask, self.sigma) if isinstance(each, Image)]

    def check_output(self, output: PathLike) -> None:
        """Refuse a folder in which the maps would replace one of these."""
        folder = files.check_output(output, folder=True)
        replaced = {folder / name for name in earlier_files(folder)}
        for each in self.files:
            if each.file.resolve() in replaced:
                raise InputError(
                    f"Writing {output} would replace {each.name}, which is read. Choose another folder."
                )

    def unpacked(self, folder: Path) -> "Inputs":
        """Ready to be read, with their voxels in the order of the grid. The folder takes any copies."""
        ready = {}
        for place, each in enumerate(self.files):
            turn = turn_onto(each, self.images[0])
            ready[each] = turned(each.unpacked(folder / str(place)), turn, folder / f"{place}_turned")
        return Inputs(
            [ready[each] for each in self.images],
            ready[self.mask] if self.mask else None,
            ready[self.sigma] if isinstance(self.sigma, Image) else self.sigma,
        )


def _one_volume(path: PathLike, what: str) -> Image:
    image = open_image(path)
    if image.volumes > 1:
        raise InputError(f"{path} has {image.volumes} volumes, but {what} must have one.")
    return image


def _sigma(value: units.Value | PathLike | None) -> Image | float | None:
    if value is None:
        return None
    if (word := str(value).strip().lower()) == "none":
        return 0.0
    if isinstance(value, os.PathLike) or word.endswith((".nii", ".gz")):
        return _one_volume(str(value), "a map of sigma")
    return float(units.parse("sigma", value))


def open_inputs(
    images: Sequence[Image], mask: PathLike | None, sigma: units.Value | PathLike | None
) -> Inputs:
    """Check by their headers that all lie on one grid. `mask` and `sigma` are those of `fit_images`."""
    inputs = Inputs(images, _one_volume(mask, "a mask") if mask else None, _sigma(sigma))
    for each in inputs.files[1:]:
        turn_onto(each, images[0])
    return inputs
