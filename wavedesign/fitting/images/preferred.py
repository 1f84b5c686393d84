"""Which of several models each voxel prefers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wavedesign.fitting.fitter import Fitter
from wavedesign.fitting.images.voxel_fits import VoxelFits
from wavedesign.fitting.images.voxels import CHUNK
from wavedesign.formats.nifti import chunks


def compare_maps(fitters: Sequence[Fitter], fits: Sequence[VoxelFits]) -> tuple[int, list[dict[str, Any]]]:
    """The index of the model that most voxels prefer, and a row for each model, the best first.

    That model's maps gain ``preferred``: each voxel's best model, by its row from 1, and 0 where none was
    fitted.
    """
    runs = list(chunks(fits[0].scratch.grid.voxels, CHUNK))

    def winners(run: range) -> np.ndarray:
        criteria = np.array([each.scratch.read("bic", run) for each in fits])
        return np.where(
            np.isnan(criteria).all(axis=0), 0, 1 + np.nan_to_num(criteria, nan=np.inf).argmin(axis=0)
        )

    wins = sum(np.bincount(winners(run), minlength=len(fits) + 1) for run in runs) + np.zeros(len(fits) + 1)
    order = np.argsort(-wins[1:], kind="stable")
    places = np.append(0, 1 + order.argsort())
    for run in runs:
        fits[order[0]].scratch.write("preferred", run, places[winners(run)])
    rows = []
    for index in order:
        unknowns, scratch, count = fitters[index].unknowns, fits[index].scratch, fits[index].fitted
        rows.append(
            {"model": unknowns.kind.name, "unknowns": int(unknowns.estimated.sum())}
            | {name: scratch.median(name, count) for name in ("rms", "bic")}
            | {"preferred": float(wins[1 + index] / max(wins[1:].sum(), 1))}
            | {"parameters": {name: scratch.median(name, count) for name in unknowns.reported}}
        )
    return int(order[0]), rows
