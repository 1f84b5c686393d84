"""What `fit_images` returns: maps that stay on disk until one is asked for."""

import json
import math
import shutil
import tempfile
import unicodedata
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import wavedesign
from wavedesign._runtime import files
from wavedesign.core import PathLike
from wavedesign.fitting.fit import Fit
from wavedesign.fitting.fitter import STATUSES
from wavedesign.fitting.models.known_models import model_kind
from wavedesign.formats.nifti import Image, chunks, write_map

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = "wavedesign-maps"
VERSION = 1
RECORD, REPORT = "maps.json", "report.html"

_PIECE = 2**20
_SAMPLE = 200_000


class Scratch:
    """A temporary folder of volumes in single precision, which goes when the object does."""

    def __init__(self, grid: Image) -> None:
        self.grid, self.folder = grid, Path(tempfile.mkdtemp(prefix="wavedesign-"))
        self.names: list[str] = []
        self.remove = weakref.finalize(self, shutil.rmtree, self.folder, ignore_errors=True)

    def write(self, name: str, run: range, values: np.ndarray) -> None:
        if name not in self.names:
            self.names.append(name)
            (self.folder / name).touch()
        with (self.folder / name).open("r+b") as file, np.errstate(over="ignore"):
            file.seek(4 * run.start)
            file.write(values.astype(np.float32).tobytes())

    def _stored(self, name: str, run: range) -> np.ndarray:
        return np.fromfile(self.folder / name, np.float32, len(run), offset=4 * run.start)

    def read(self, name: str, run: range) -> np.ndarray:
        """A run of a map. Viewers cannot show infinity, such as the lifetime at k = 0, so it becomes NaN."""
        values = self._stored(name, run)
        return np.where(np.isinf(values), np.nan, values)

    def pieces(self, name: str) -> Iterator[np.ndarray]:
        return (self.read(name, run) for run in chunks(self.grid.voxels, _PIECE))

    def median(self, name: str, fitted: int) -> float:
        """Of a map's numbers, infinite ones included, or in a large image of an even sample."""
        pieces = (self._stored(name, run) for run in chunks(self.grid.voxels, _PIECE))
        step = fitted // (_SAMPLE + 1) + 1
        sample = np.concatenate([piece[~np.isnan(piece)][::step].copy() for piece in pieces])
        return float(np.median(sample)) if sample.size else math.nan


def map_unit(name: str, model: str) -> str:
    """The unit of one of a model's maps."""
    name = name.removesuffix("_stderr")
    return "as the image" if name.startswith("s0") else model_kind(model).unit_of(name)


@dataclass(frozen=True, eq=False, repr=False)
class Maps:
    """A model fitted to each voxel. ``maps["k"]`` is one map as an array, with NaN where there is no number.

    Attributes:
        settings: All that the maps depend on, with the mask's threshold and the σ that were used.
        voxels: For each status, how many voxels have it. ``no signal`` includes those outside the mask.
        medians: Of each map, over the voxels that have a number.
        mean_fit: The fit to the mean signal of those voxels.
        warnings: Reasons to doubt the maps.
        comparison: If several models were fitted, a row for each, the best first: its ``model``, number of
            ``unknowns``, the share of the voxels that it is ``preferred`` in, and the medians of its ``rms``,
            ``bic`` and ``parameters``.
        matches: A row for each waveform of each image: its ``image``, ``series_number``, ``waveform``
            and ``te``, the ``b`` and the number of ``volumes`` of each shell, the name of its ``s0``, and
            the mean ``b0_signal``.
        drift: Its ``status``, its largest ``change``, the fitted ``curve`` for each volume, and the
            ``volumes`` at b = 0 with their ``measured`` signals.
        dropped: For each reason, how many voxels were not fitted. They add up to those with ``no signal``.
        notes: What was done to the data, and is no reason for doubt.
    """

    settings: Mapping[str, Any]
    voxels: Mapping[str, int]
    medians: Mapping[str, float]
    mean_fit: Fit
    warnings: Sequence[str]
    _scratch: Any
    comparison: Sequence[Mapping[str, Any]] = field(default=(), kw_only=True)
    matches: Sequence[Mapping[str, Any]] = field(default=(), kw_only=True)
    drift: Mapping[str, Any] = field(default_factory=dict, kw_only=True)
    dropped: Mapping[str, int] = field(default_factory=dict, kw_only=True)
    notes: Sequence[str] = field(default=(), kw_only=True)

    @property
    def _codes(self) -> dict[str, Sequence[str]]:
        """For each map of whole numbers, what they stand for."""
        models = (
            {"preferred": ("none", *(row["model"] for row in self.comparison))} if self.comparison else {}
        )
        return {"status": STATUSES, **models}

    @property
    def names(self) -> list[str]:
        """Each parameter and its ``_stderr``, ``rms``, ``misfit`` if σ is known, and ``status``."""
        return list(self._scratch.names)

    @property
    def affine(self) -> np.ndarray:
        """The image's, from a voxel's indices to millimeters."""
        return self._scratch.grid.header.get_best_affine()

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.names:
            raise KeyError(f"There is no map '{name}'. There are {', '.join(self.names)}.")
        grid = self._scratch.grid
        values = self._scratch.read(name, range(grid.voxels)).reshape(grid.shape, order="F")
        return values.astype(np.uint8) if name in self._codes else values

    def as_dict(self) -> dict[str, Any]:
        """All but the maps themselves, as plain values."""
        return {
            "model": self.mean_fit.model,
            "voxels": sum(self.voxels.values()) - self.voxels[STATUSES[0]],
            "status": dict(self.voxels),
            "dropped": dict(self.dropped),
            "medians": dict(self.medians),
            "units": {name: map_unit(name, self.mean_fit.model) for name in self.names},
            "status_codes": dict(enumerate(STATUSES)),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "matches": list(self.matches),
            "drift": dict(self.drift),
            "mean_fit": self.mean_fit.as_dict(),
            "settings": dict(self.settings),
        } | ({"comparison": list(self.comparison)} if self.comparison else {})

    def file_names(self) -> list[str]:
        """What `save` writes."""
        return [REPORT, RECORD, *(f"{name}.nii.gz" for name in self.names)]

    def save(self, folder: PathLike) -> list[str]:
        """Write the maps, their record and the report into a folder, all or none. Returns their paths.

        The maps of an earlier fit in that folder are removed. All other files stay.
        """
        from wavedesign.plots.maps_report import maps_html

        record = {"format": FORMAT, "version": VERSION, "wavedesign": wavedesign.__version__}
        record |= self.as_dict() | {"files": self.file_names()}
        texts = {REPORT: maps_html(self), RECORD: json.dumps(files.plain_json(record), indent=1) + "\n"}
        earlier = earlier_files(files.check_output(folder, folder=True))
        with files.atomic_folder(folder, lambda old: old.name in earlier and not old.is_dir()) as draft:
            for name, text in texts.items():
                (draft / name).write_text(text, encoding="utf-8", errors="replace", newline="\n")
            for name in self.names:
                unit = unicodedata.normalize("NFKC", map_unit(name, self.mean_fit.model)).translate(
                    str.maketrans("μ−·", "u-*")
                )
                description = f"{name} ({unit})" if unit else name
                if name in self._codes:
                    description = ", ".join(f"{code} {text}" for code, text in enumerate(self._codes[name]))
                kind = np.uint8 if name in self._codes else np.float32
                write_map(
                    draft / f"{name}.nii.gz",
                    self._scratch.grid,
                    self._scratch.pieces(name),
                    kind,
                    description,
                )
        return [str(Path(folder) / name) for name in self.file_names()]

    def __repr__(self) -> str:
        values = (f"{name}={self.medians.get(name, math.nan):.4g}" for name in self.mean_fit.parameters)
        return f"Maps({self.mean_fit.model}, {self.as_dict()['voxels']} voxels, medians: {', '.join(values)})"

    def plot(
        self, names: Sequence[str] | None = None, *, slices: int | Sequence[int] | None = None
    ) -> "Figure":
        """Slices of the maps, as `plots.maps` draws them."""
        from wavedesign.plots.maps_report import maps

        return maps(self, names, slices=slices)

    def _repr_html_(self) -> str:
        from wavedesign.plots.maps_report import maps_card

        return maps_card(self)


def earlier_files(folder: Path) -> set[str]:
    """The maps that a folder already holds, as far as its record tells."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        return {name for name in record["files"] if record["format"] == FORMAT and name.endswith(".nii.gz")}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return set()
