"""Which volumes share an S₀."""

from typing import NamedTuple

import numpy as np

from wavedesign.errors import InputError
from wavedesign.fitting.images.image_order import SAME_TE
from wavedesign.fitting.images.volume_table import VolumeTable
from wavedesign.formats.load_signals import own_series


class Series(NamedTuple):
    """Labels for each volume.

    Attributes:
        labels: Volumes of one label share an S₀.
        echoes: Volumes of one label are not known to differ in S₀, though they may be given one each.
        runs: Volumes of one label were acquired on one scale of the receiver.
        cautions: What is assumed for that.
    """

    labels: list[str]
    echoes: list[str]
    runs: list[str]
    cautions: list[str]


def _have_one_te(table: VolumeTable, one: int, other: int) -> bool:
    first, second = table.sidecars[one].te, table.sidecars[other].te
    return first is None or second is None or abs(first - second) <= SAME_TE


def _scales(table: VolumeTable) -> list[int]:
    """For each image, the first of those that share its scale.

    A scanner sets its receiver's scale for each series, so each image has its own where it can show that.
    An image of one b-value cannot, and takes the scale of the images that complete it.
    """
    images = range(len(table.images))
    shells = [set(table.nominal[table.rows_of(image)].tolist()) for image in images]
    waveforms = [{table.signals.waveform[row] for row in table.rows_of(image)} for image in images]
    partial = [
        image for image in images if shells[image] and not (0 in shells[image] and len(shells[image]) > 1)
    ]
    scales = list(images)
    if all(len(shells[image]) > 1 for image in partial):
        return scales
    for image in partial:
        pool = [other for other in partial if _have_one_te(table, image, other)]
        whole = [other for other in images if other not in partial and _have_one_te(table, image, other)]
        pooled = set().union(*(shells[other] for other in pool))
        if len(pooled) > 1 and (0 in pooled or not whole):
            scales[image] = pool[0]
        elif whole and shells[image] != {0} and len(shells[image]) == 1:
            alike = [other for other in whole if waveforms[other] & waveforms[image]] or whole
            scales[image] = max((other for other in alike if other < image), default=alike[0])
        elif 0 not in pooled and len(pooled) == 1 and len(pool) < len(partial):
            raise InputError(
                f"{table.images[image].name} has one b-value, and by its sidecar an EchoTime of "
                f"{table.sidecars[image].te:g} ms that no image with another b-value has. So its S₀ cannot "
                "be known. Add an image with b = 0 at that echo time, or pass --s0 shared to ignore the "
                "sidecars."
            )
    return scales


def _runs(table: VolumeTable) -> tuple[list[str], list[str]]:
    """A label for each volume's scale, and a caution if images share one."""
    if len(table.images) == 1:
        return [""] * table.b.size, []
    scales, labels = _scales(table), {}
    for scale in scales:
        others = scales.count(scale) - 1
        labels[scale] = f"image {scales.index(scale) + 1}" + f" and {others} more" * bool(others)
    caution = (
        "An image with a single b-value cannot show its own S₀, so it is taken to be on one scale with the "
        "images that have the other b-values. That holds if the scanner kept its receiver's gain."
    )
    return [labels[scales[image]] for image in table.image_of], [caution] * (len(labels) < len(scales))


def _joined(*columns: tuple[str, ...] | list[str]) -> list[str]:
    return [", ".join(filter(None, each)) for each in zip(*columns, strict=True)]


def series_of(table: VolumeTable, s0: str | None) -> Series:
    """The series of a scan. `s0` is that of `fit_images`."""
    signals, used, blank = table.signals, np.flatnonzero(table.used), [""] * table.b.size
    if s0 == "shared":
        times = [sidecar.te for sidecar in table.sidecars if sidecar.te]
        if times and max(times) - min(times) > SAME_TE:
            caution = (
                f"The images are given one S₀, but their sidecars have echo times from {min(times):g} to "
                f"{max(times):g} ms. Unless they were normalized, their T₂ decay is read as diffusion."
            )
            return Series(blank, blank, blank, [caution])
        return Series(blank, blank, blank, [])

    stated, (runs, cautions) = signals.series or blank, _runs(table)
    echoes = _joined(stated, runs)
    # TE or the mixing time may differ between waveforms, unrecorded.
    each_has_b0 = own_series([signals.waveform[row] for row in used], table.nominal[used] == 0)
    is_split = (s0 == "each" or (each_has_b0 and not table.states_echoes)) and stated != signals.waveform
    return Series(_joined(echoes, signals.waveform) if is_split else echoes, echoes, runs, cautions)
