"""The small files that a converter leaves beside an image: ``.bval``, ``.bvec`` and BIDS's ``.json``."""

import json
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavedesign._runtime.text_files import read_text
from wavedesign.core import PathLike
from wavedesign.errors import InputError, warn
from wavedesign.formats.text import cells

_LONGEST_TE = 2
"""In s. A larger `EchoTime` was written in ms."""
_COMPUTED = ("ADC", "EADC", "TRACEW", "TRACE", "FA", "COLFA", "EXP", "TENSOR", "CALC_BVALUE", "ISOTROPIC")
"""What scanners and dcm2niix call the images that they compute from a diffusion scan."""


def stem_of(path: PathLike) -> Path:
    """The path of an image or of a ``.bval`` without its ending."""
    return Path(re.sub(r"(?i)(\.bvals?|(\.nii)?(\.gz)?)$", "", str(path), count=1))


def beside(path: PathLike, ending: str) -> Path:
    """The file with this ending that belongs to an image or a ``.bval``, also in FSL's plural or capitals."""
    spellings = [Path(f"{stem_of(path)}{each}") for each in (ending, f"{ending}s", ending.upper())]
    return next((each for each in spellings if each.is_file()), spellings[0])


def _cells(line: str) -> list[str]:
    """Commas separate only where nothing else does, or beside points. Else they are decimal marks."""
    line = line.replace('"', "").strip(" \t,;")
    commas_separate = "." in line or not re.search(r"[\s;]", line) or re.search(r",\s", line)
    return line.replace(",", " " if commas_separate else ".").replace(";", " ").split()


def read_numbers(path: PathLike, width: int) -> np.ndarray:
    """The numbers of a ``bval``, ``bvec`` or ``delta`` file, with a row of `width` for each volume."""
    lines = [_cells(line) for line in cells.ROW.findall(read_text(path))]
    try:
        numbers = np.array([cell for line in lines for cell in line] if width == 1 else lines, float, ndmin=2)
    except ValueError:
        numbers = np.empty((0, 0))
    if width not in numbers.shape or (width == 1 and not (np.isfinite(numbers) & (numbers >= 0)).all()):
        wanted = "one number, zero or more," if width == 1 else "three numbers"
        raise InputError(f"{path} must hold {wanted} for each volume.")
    return numbers.T if len(numbers) == width else numbers


class Sidecar(NamedTuple):
    """What a BIDS sidecar says of its image.

    Attributes:
        te: `EchoTime`, in ms.
        number: `SeriesNumber`, which rises in the order of scanning.
        description: `SeriesDescription`, the name that the series had on the scanner.
        image_type: The words of `ImageType`, such as ``DERIVED`` and ``ADC``.
    """

    te: float | None = None
    number: int | None = None
    description: str = ""
    image_type: tuple[str, ...] = ()


def _positive(value: object) -> float | None:
    try:
        number = float(str(value))
    except ValueError:
        return None
    return number if math.isfinite(number) and number > 0 else None


def read_sidecar(image: PathLike) -> Sidecar:
    """The sidecar of an image. It is empty if there is none, and a field of another type is passed over."""
    path = beside(image, ".json")
    if not path.is_file():
        return Sidecar()
    try:
        fields = json.loads(read_text(path), strict=False)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict):
        warn(f"{path} is not a JSON object, so its echo time and its series are not checked.")
        return Sidecar()
    te, number = _positive(fields.get("EchoTime")), _positive(fields.get("SeriesNumber"))
    if te is not None and te <= _LONGEST_TE:
        te = round(1e3 * te, 6)
    description, image_type = fields.get("SeriesDescription"), fields.get("ImageType")
    return Sidecar(
        te,
        None if number is None else int(number),
        description if isinstance(description, str) else "",
        tuple(map(str, image_type)) if isinstance(image_type, list) else (),
    )


def computed_kind(image: PathLike, sidecar: Sidecar) -> str | None:
    """What the scanner computed, such as ``ADC``, by an image's type or by the end of one of its names."""
    names = (stem_of(image).name, sidecar.description)
    # dcm2niix may add the series' number, after the name that the scanner gave.
    endings = [match[1] for name in names if (match := re.search(r"_([A-Za-z]+)(?:_\d+)*$", name))]
    marks = [*sidecar.image_type, *(ending for ending in endings if not ending.islower())]
    return next((mark for mark in marks if mark.upper() in _COMPUTED), None)
