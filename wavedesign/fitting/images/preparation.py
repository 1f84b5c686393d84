"""All that happens before the fit: matching images to waveforms, looking at the data, and finding drift."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wavedesign.core import units
from wavedesign.errors import InputError
from wavedesign.fitting.b_spread import BSpread
from wavedesign.fitting.images.b_table import Sources
from wavedesign.fitting.images.directions import with_unit_directions, without_null_directions
from wavedesign.fitting.images.drift import Drift, estimate_drift, unmeasured_drift
from wavedesign.fitting.images.image_order import check_order, with_echo_time_caution
from wavedesign.fitting.images.matching import with_waveforms
from wavedesign.fitting.images.odd_volumes import without_odd_volumes
from wavedesign.fitting.images.sample import Sample
from wavedesign.fitting.images.series import series_of
from wavedesign.fitting.images.shells import Shells, shells_of
from wavedesign.fitting.images.volume_table import VolumeTable, grouped
from wavedesign.formats.beside_images import computed_kind, read_sidecar
from wavedesign.formats.nifti import Image

LeaveOut = int | str | Sequence[int] | None
"""The numbers of volumes, from 1, or ``"none"``."""

_RANGE = re.compile(r"(\d{1,9})\s*[:-]\s*(\d{1,9})")


class Choices(NamedTuple):
    """What the user has settled, from the arguments of `fit_images`.

    Attributes:
        s0: How the waveforms share S₀.
        trusts_order: Whether the order of the images stands, whatever their names say.
        leave_out: The volumes not to use.
        corrects_drift: Whether drift that is found is corrected.
    """

    s0: str | None
    trusts_order: bool
    leave_out: LeaveOut
    corrects_drift: bool

    @property
    def keeps_all(self) -> bool:
        return units.is_word(self.leave_out, "none")

    def left_out(self, count: int) -> list[int]:
        """The indices of the volumes that the user names, of `count` volumes."""
        if self.leave_out is None or self.keeps_all:
            return []
        given = self.leave_out
        items = given.split(",") if isinstance(given, str) else np.ravel(given).tolist()
        indices: list[int] = []
        for item in items:
            ends = span.groups() if (span := _RANGE.fullmatch(str(item).strip())) else (item, item)
            first, last = sorted(units.parse_count("leave_out", end, most=count) for end in ends)
            indices += range(first - 1, last)
        return indices


def check_measured(images: Sequence[Image], choices: Choices) -> None:
    """Refuse an image that the scanner computed, among those that it measured."""
    kinds = [computed_kind(image.name, read_sidecar(image.name)) for image in images]
    if choices.leave_out is None and not all(kinds):
        for image, kind in zip(images, kinds, strict=True):
            if kind:
                raise InputError(
                    f"{image.name} is no measurement: its name or its sidecar marks it as {kind}, which the "
                    "scanner computed. Leave it out of the images. To fit it all the same, pass --leave-out "
                    "none."
                )


@dataclass(frozen=True, eq=False)
class Prepared:
    """A scan that is ready for the fit.

    Attributes:
        table: Its volumes.
        shells: Of those that are used.
        drift: Over its runs.
        levels: Each volume's mean signal in tissue, after the correction for drift.
        cautions: What was put right or assumed.
    """

    table: VolumeTable
    shells: Shells
    drift: Drift
    levels: np.ndarray
    cautions: list[str]

    @cached_property
    def b_spread(self) -> BSpread | None:
        return BSpread.of([self.table.b[volumes] for volumes in self.shells.volumes])

    def matches(self, s0_is_given: bool) -> list[dict[str, Any]]:
        """A row for each waveform and S₀ of each image."""
        table, shells, rows = self.table, self.shells, []
        shell_of = np.zeros(table.b.size, int)
        for shell, volumes in enumerate(shells.volumes):
            shell_of[volumes] = shell
        series, used = shells.series[shell_of], np.flatnonzero(table.used)
        for own in grouped(used, table.image_of, table.signals.waveform, series):
            image, number = table.image_of[own[0]], series[own[0]]
            sidecar, counts = table.sidecars[image], np.bincount(shell_of[own])
            unweighted = shells.volumes_of((shells.series == number) & (shells.nominal == 0))
            name = f"s0_{number + 1}" if shells.series.any() else "s0"
            te = sidecar.te or table.te[own[0]]
            rows.append(
                {
                    "image": table.images[image].name,
                    "series_number": sidecar.number,
                    "waveform": table.signals.waveform[own[0]],
                    "te": None if np.isnan(te) else float(te),
                    "b": shells.signals.b[np.flatnonzero(counts)].tolist(),
                    "volumes": counts[counts > 0].tolist(),
                    "s0": "given" if s0_is_given else name,
                    "b0_signal": float(self.levels[unweighted].mean()) if unweighted.size else None,
                }
            )
        return rows


def prepare(table: VolumeTable, sample: Sample, sources: Sources, choices: Choices) -> Prepared:
    """From the volumes as the files list them, and a sample of their voxels."""
    table = with_unit_directions(table, sample)
    by_protocol = not table.names_waveforms
    if sources.protocol and by_protocol:
        table = with_waveforms(
            table,
            sample,
            sources.protocol,
            scheme=sources.scheme,
            stated=sources.waveforms,
            trusts_order=choices.trusts_order,
        )
    if not choices.trusts_order and sources.waveforms is None:
        check_order(table, by_protocol)
    table = with_echo_time_caution(without_null_directions(table, leaves_out=not choices.keeps_all))
    if not choices.keeps_all:
        # Waveforms may differ in S₀ even if the fit gives them one. But several images on one scale may
        # need each other's b = 0.
        sharing = None if choices.s0 == "shared" and len(table.images) == 1 else choices.s0
        labels = series_of(table, sharing).labels
        table = without_odd_volumes(table, shells_of(table, labels), sample)

    series = series_of(table, choices.s0)
    drift = estimate_drift(table, series, sample, choices.corrects_drift)
    cautions = [*table.cautions, *series.cautions, *unmeasured_drift(table, series, sample, drift)]
    return Prepared(table, shells_of(table, series.labels), drift, sample.means / drift.gains, cautions)
