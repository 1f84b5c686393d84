"""Whether what the images say of themselves agrees with the rows that their order gives them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wavedesign.errors import InputError
from wavedesign.fitting.images.b_table import b_beside
from wavedesign.fitting.images.image_names import Numbering, namings, numberings, waveforms_named
from wavedesign.fitting.images.run_order import is_near
from wavedesign.fitting.images.volume_table import VolumeTable
from wavedesign.formats.beside_images import read_sidecar
from wavedesign.formats.nifti import Image

SAME_TE = 0.6
"""In ms. Scanners round the echo time."""


class _Contradiction(NamedTuple):
    """What speaks against the order, and each image's waveform if the files tell that."""

    cause: str
    waveforms: Sequence[str | None] = ()


def by_series_number(images: Sequence[Image]) -> list[Image]:
    """The images in the order of scanning, by their sidecars or else by the numbers in their names."""
    sidecars = [read_sidecar(image.name) for image in images]
    for numbering in numberings(images, sidecars):
        if not numbering.is_setting:
            return [images[index] for index in np.argsort(numbering.numbers)]
    raise InputError(
        "order is 'series', but the images have no numbers that tell them apart, neither as SeriesNumber in "
        "their sidecars nor in their names."
    )


def _waveforms_of(table: VolumeTable, image: int) -> list[str]:
    rows = table.rows_of(image)
    weighted = rows[table.nominal[rows] > 0]
    return list(dict.fromkeys(table.signals.waveform[row] for row in weighted))


def _names(table: VolumeTable) -> Iterator[tuple[str, list[str | None]]]:
    """For each kind of name, the waveform that each image is named after."""
    waveforms = list(dict.fromkeys(table.signals.waveform))
    for naming in namings(table.images, table.sidecars):
        yield naming.source, waveforms_named(naming.texts, waveforms)


def _against_names(table: VolumeTable) -> Iterator[_Contradiction]:
    for source, named in _names(table):
        for index, (image, name) in enumerate(zip(table.images, named, strict=True)):
            if name and (given := _waveforms_of(table, index)) and name not in given:
                yield _Contradiction(
                    f"The {source} contradict the order of the images: {image.name} is named after {name}, "
                    f"but its place gives it {', '.join(given)}.",
                    named,
                )


def _has_te(table: VolumeTable, image: int, te: float) -> bool:
    return bool((abs(table.te[table.rows_of(image)] - te) <= SAME_TE).any())


def _other_echo_times(table: VolumeTable) -> Iterator[tuple[int, float, float]]:
    """The images whose sidecar has another TE than their rows, each with those two."""
    for index, sidecar in enumerate(table.sidecars):
        stated = table.te[table.rows_of(index)]
        if sidecar.te and np.isfinite(stated).any() and not _has_te(table, index, sidecar.te):
            yield index, sidecar.te, float(np.nanmin(stated))


def _against_echo_times(table: VolumeTable) -> Iterator[_Contradiction]:
    # One TE for all images says nothing of their order.
    if len({sidecar.te for sidecar in table.sidecars}) == 1:
        return
    for index, te, stated in _other_echo_times(table):
        if any(_has_te(table, other, te) for other in range(len(table.images))):
            yield _Contradiction(
                f"The sidecars contradict the order of the images: {table.images[index].name} has an "
                f"EchoTime of {te:g} ms, but its place gives it volumes with a TE of {stated:g} ms."
            )


def _against_b_values(table: VolumeTable, beside: np.ndarray | None) -> Iterator[_Contradiction]:
    """A custom sequence's ``.bval`` may hold anything, so only the same values in another order count."""
    if beside is not None and is_near(np.sort(beside), np.sort(table.b)).all():
        for row in np.flatnonzero(~is_near(beside, table.b) & table.used)[:1]:
            yield _Contradiction(
                f"The .bval files contradict the order of the volumes: {table.named([row])} has b = "
                f"{1e3 * beside[row]:g} s/mm² there, but its place gives it {1e3 * table.b[row]:g}."
            )


def _follows_a_setting(table: VolumeTable, numbering: Numbering) -> bool:
    """Whether the numbers rank the images as the b, Γ, τ or TE of their rows do."""
    ranked = np.argsort(numbering.numbers)
    for column in (table.b, table.signals.gamma, -table.signals.vomega, table.te):
        highest = np.array([column[table.image_of == image].max() for image in ranked])
        if (np.diff(highest) > 0).all():
            return True
    return False


def _is_confirmed(table: VolumeTable, beside: np.ndarray | None) -> bool:
    """Whether each image is told from all others by a name, a TE or b-values that agree with its rows."""
    names, marks = [named for _, named in _names(table)], set()
    has_b = beside is not None and is_near(beside, table.b).all()
    for index, sidecar in enumerate(table.sidecars):
        te = sidecar.te if sidecar.te and _has_te(table, index, sidecar.te) else None
        shells = frozenset(table.nominal[table.rows_of(index)].tolist()) if has_b else None
        marks.add((*(named[index] for named in names), te, shells))
    return len(marks) == len(table.images)


def _against_numbers(table: VolumeTable) -> Iterator[_Contradiction]:
    found = numberings(table.images, table.sidecars)
    if any(each.is_setting and _follows_a_setting(table, each) for each in found):
        return
    for each in found:
        if not each.rises and (each.is_sorted_as_text or not each.is_setting):
            listed = ", ".join(f"{number:.15g}" for number in each.numbers)
            shell = " A shell's * sorts 10 before 7." * each.is_sorted_as_text
            yield _Contradiction(
                f"The order of the images contradicts the {each.source}, which come as {listed}.{shell}"
            )


def _contradictions(table: VolumeTable, has_own_b: bool) -> Iterator[_Contradiction]:
    beside = None if has_own_b else b_beside(table.images)
    yield from _against_b_values(table, beside)
    if len(table.images) == 1:
        return
    yield from _against_names(table)
    yield from _against_echo_times(table)
    rows = list(zip(table.signals.waveform, table.nominal.tolist(), strict=True))
    contents = {tuple(rows[row] for row in table.rows_of(image)) for image in range(len(table.images))}
    if table.goes_by_order and len(contents) > 1 and not _is_confirmed(table, beside):
        yield from _against_numbers(table)


def check_order(table: VolumeTable, by_protocol: bool) -> None:
    """Refuse an order of images that their names or sidecars contradict.

    Args:
        table: With each volume's waveform.
        by_protocol: Whether a protocol's waveforms were dealt out to the images, and no table lists them.
    """
    paths = [image.name for image in table.images]
    if paths.count(twice := max(paths, key=paths.count)) > 1:
        raise InputError(f"{twice} is given twice. If that is meant, pass --order given.")
    for cause, named in _contradictions(table, has_own_b=by_protocol):
        advice = "Give the images in the order of the b-table, or pass --order series to sort them by number."
        if by_protocol:
            example = ",".join(map(str, named)) if named and all(named) else "NAME,NAME,…"
            advice = (
                f"Say which waveform each image holds, with --waveforms {example}, or give the images in the "
                "protocol's order. --order series sorts them by their series numbers."
            )
        raise InputError(f"{cause} {advice} If the order is right as it is, pass --order given.")


def with_echo_time_caution(table: VolumeTable) -> VolumeTable:
    """With a caution if a sidecar has another TE than the b-table states."""
    for index, te, stated in _other_echo_times(table):
        return table.with_caution(
            f"The sidecar of {table.images[index].name} has an EchoTime of {te:g} ms, but the b-table gives "
            f"its volumes a TE of {stated:g} ms. Check that they belong together."
        )
    return table
