"""NIfTI images, read and written a piece at a time, so that memory does not grow with them."""

import gzip
import math
import shutil
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import nibabel
import numpy as np

from wavedesign.core import PathLike
from wavedesign.errors import InputError

MAX_VOXELS = 2**27
"""In one volume: 512³."""

MAX_VALUES = 2**33
"""Voxels times volumes."""

_PIECE = 2**22
_GZIP = b"\x1f\x8b"
_KINDS = {348: nibabel.Nifti1Header, 540: nibabel.Nifti2Header}
_DAMAGE = (EOFError, zlib.error, gzip.BadGzipFile)


@dataclass(frozen=True, eq=False)
class Image:
    """An image whose header has been checked. Its voxels are numbered as in the file, with x fastest.

    Attributes:
        name: The file, as the user named it.
        header: Its header, without extensions.
        file: Where the numbers are. `read` needs them `unpacked`.
        offset: Of the first number, in bytes.
    """

    name: str
    header: nibabel.Nifti1Header
    file: Path
    offset: int

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one volume."""
        return (*map(int, self.header.get_data_shape()), 1, 1)[:3]

    @property
    def voxels(self) -> int:
        return math.prod(self.shape)

    @property
    def volumes(self) -> int:
        return math.prod(map(int, self.header.get_data_shape()[3:]))

    @property
    def size(self) -> int:
        """Of all its numbers, in bytes."""
        return self.voxels * self.volumes * self.header.get_data_dtype().itemsize

    @property
    def has_position(self) -> bool:
        """Whether its header says where it lies."""
        return bool(self.header["sform_code"] or self.header["qform_code"])

    def unpacked(self, scratch: Path) -> "Image":
        """The image in a file that can be read in any order. That is `scratch` if it is compressed."""
        with self.file.open("rb") as raw:
            if raw.read(2) != _GZIP:
                self._require(self.file.stat().st_size - self.offset)
                return self
        # Deflate packs at most 1032 bytes into one.
        if self.size > 1032 * self.file.stat().st_size:
            raise InputError(
                f"{self.name} is truncated: it is too small for the {self.size:,} bytes of its header."
            )
        if self.size > shutil.disk_usage(scratch.parent).free:
            raise InputError(
                f"{self.name} unpacks to {self.size / 1e9:.3g} GB, which {scratch.parent.parent} has no room "
                "for. Set TMPDIR to a folder that has, or give a .nii file."
            )
        try:
            with gzip.open(self.file) as source, scratch.open("wb") as target:
                source.seek(self.offset)
                while piece := source.read(min(_PIECE, self.size - target.tell())):
                    target.write(piece)
                self._require(target.tell())
                # Reaching the end checks the checksum.
                source.read(_PIECE)
        except _DAMAGE as error:
            raise InputError(f"{self.name} is truncated or damaged: {error}.") from error
        return replace(self, file=scratch, offset=0)

    def _require(self, found: int) -> None:
        if found < self.size:
            raise InputError(
                f"{self.name} is truncated: it has {max(found, 0):,} of the {self.size:,} bytes it needs."
            )

    def read(self, volume: int, voxels: range) -> np.ndarray:
        """A run of one volume's voxels."""
        kind = self.header.get_data_dtype()
        offset = self.offset + (volume * self.voxels + voxels.start) * kind.itemsize
        with np.errstate(invalid="ignore"):
            values = np.fromfile(self.file, kind, len(voxels), offset=offset).astype(float)
        slope, intercept = self.header.get_slope_inter()
        return values if slope is None else values * slope + (intercept or 0)


def chunks(count: int, size: int) -> Iterator[range]:
    """Runs of voxels that cover a volume."""
    return (range(first, min(first + size, count)) for first in range(0, count, size))


def _header(head: bytes) -> nibabel.Nifti1Header | None:
    for size, kind in _KINDS.items():
        if len(head) >= size and size in (int.from_bytes(head[:4], order) for order in ("little", "big")):
            header = kind(head[:size], check=False)
            return header if header["magic"].item()[:2] == b"n+" else None
    return None


def _mend_voxel_sizes(header: nibabel.Nifti1Header) -> None:
    """Read ``pixdim`` as the standard and other programs do. Its first entry is −1, or else counts as 1."""
    sizes = header["pixdim"].copy()
    sizes[0] = -1 if sizes[0] < 0 else 1
    sizes[1:4] = np.where(sizes[1:4] == 0, 1, abs(sizes[1:4]))
    header["pixdim"] = sizes


def _mend_quaternion(header: nibabel.Nifti1Header) -> None:
    """Rounding can leave the quaternion of a half turn a little longer than 1."""
    names = ("quatern_b", "quatern_c", "quatern_d")
    length = math.hypot(*(float(header[name]) for name in names))
    if 1 < length < 1.001:
        for name in names:
            header[name] = header[name] / length


def open_image(path: PathLike) -> Image:
    """Check an image by its header alone."""
    try:
        file = Path(path)
        if not file.is_file():
            raise InputError(f"Cannot read {path}: there is no such file.")
        with file.open("rb") as raw:
            packed = raw.read(2) == _GZIP
        with (gzip.open if packed else open)(file, "rb") as stream:
            header = _header(stream.read(max(_KINDS)))
    except _DAMAGE as error:
        raise InputError(f"{path} is truncated or damaged: {error}.") from error
    except (OSError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}.") from error
    if header is None:
        raise InputError(f"{path} is not a NIfTI image in one file (.nii or .nii.gz), or it is truncated.")
    _mend_voxel_sizes(header)
    _mend_quaternion(header)
    try:
        shape, kind = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
        offset = int(header.get_data_offset()) or len(header.binaryblock) + 4
        sound = np.isfinite(header.get_best_affine()).all() and header.get_slope_inter()
    except (nibabel.spatialimages.HeaderDataError, KeyError, ValueError, OverflowError) as error:
        raise InputError(f"{path} has a damaged header: {error}.") from error
    image = Image(str(path), header, file, offset)
    if not sound or min(shape, default=0) < 1 or not len(header.binaryblock) <= offset < 2**31:
        raise InputError(f"{path} has a damaged header: its shape, its affine or its offset is not valid.")
    if image.voxels > MAX_VOXELS or image.voxels * image.volumes > MAX_VALUES:
        raise InputError(
            f"{path} claims the shape {' × '.join(map(str, shape))}. The limit is {MAX_VOXELS:,} voxels, and "
            f"{MAX_VALUES:,} values in all."
        )
    if kind.kind not in "iuf" or sum(size > 1 for size in shape[3:]) > 1:
        raise InputError(
            f"{path} must hold real numbers in at most four dimensions, but has {kind} in {shape}."
        )
    return image


def write_map(path: Path, like: Image, pieces: Iterable[np.ndarray], kind: type, description: str) -> None:
    """Write one volume as ``.nii.gz``, with the other image's header: its grid, affines and units."""
    header = like.header.copy()
    header.set_data_shape(like.shape)
    header.set_data_dtype(kind)
    header.set_slope_inter(1, 0)
    header.set_intent("none")
    header.set_data_offset(len(header.binaryblock) + 4)
    header["cal_min"] = header["cal_max"] = 0
    header["descrip"] = description.encode("ascii", "replace")[:79]
    with gzip.GzipFile(path, "wb", compresslevel=1, mtime=0) as file:
        file.write(header.binaryblock + bytes(4))
        for piece in pieces:
            with np.errstate(over="ignore"):
                file.write(piece.astype(header.get_data_dtype()).tobytes())
