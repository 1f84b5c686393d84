"""Reading what each volume measured: from a table, a planned protocol, or the files beside the images."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavedesign._runtime.text_files import check_version
from wavedesign.core import PathLike, Protocol, Signals, units
from wavedesign.errors import InputError
from wavedesign.fitting.images.volume_table import MOST_APPENDED, VolumeTable
from wavedesign.formats import fsl
from wavedesign.formats.beside_images import beside, read_numbers, read_sidecar
from wavedesign.formats.load_signals import UNWEIGHTED, read_measurements, with_protocol
from wavedesign.formats.nifti import Image
from wavedesign.formats.pulse_timings import pulse_protocol
from wavedesign.sequences.as_played import played_scan
from wavedesign.sequences.ordering import plan_scan

_MORE = ("b_nominal", "x", "y", "z", "reversed", "format_version")
_HIGHEST_B = 200
"""In ms/µm². A file that goes higher is in s/mm²."""
_STANDS_FOR_ZERO = 5
"""In s/mm². Scanners write a whole number up to this for b = 0, or up to twice that with no direction."""


class Sources(NamedTuple):
    """What describes the volumes: arguments of `fit_images`, and the protocol's file if it has one."""

    volumes: PathLike | None
    protocol: Protocol | None
    bval: PathLike | None
    bvec: PathLike | None
    delta: PathLike | None
    small_delta: units.Value | None
    waveforms: str | Sequence[str] | None = None
    scheme: Path | None = None


def _count_error(lister: str, count: int, images: Sequence[Image], advice: str = "") -> InputError:
    total = sum(image.volumes for image in images)
    found = f"{images[0].name} has" if len(images) == 1 else f"the {len(images)} images have"
    if 0 < total - count <= MOST_APPENDED * len(images):
        advice += (
            " If the scanner appended an ADC map or a trace image, name it with --leave-out. The last volume "
            f"of {images[-1].name} is number {images[-1].volumes} in that image."
        )
    return InputError(f"{lister} {count} volumes, but {found} {total}.{advice}")


def _table_of(images: Sequence[Image], signals: Signals, **known: Any) -> VolumeTable:
    unknown = np.full(signals.b.size, np.nan)
    defaults: dict[str, Any] = {"stated_nominal": unknown, "te": unknown, "used": np.ones(unknown.size, bool)}
    return VolumeTable(images, [read_sidecar(each.name) for each in images], signals, **defaults | known)


def _rows(names: Sequence[str], b: np.ndarray) -> Signals:
    unknown = np.full(b.size, np.nan)
    return Signals(tuple(names), b, unknown, unknown, unknown)


def _stated_te(cell: str | None) -> float:
    try:
        return float(units.parse("time", cell)) if cell else np.nan
    except InputError:
        return np.nan


def _from_table(
    path: PathLike, protocol: Protocol | None, images: Sequence[Image], waveforms: bool
) -> VolumeTable:
    signals, table = read_measurements(path, protocol, waveforms, more=_MORE)
    columns = {name: np.full(len(table.rows), np.nan) for name in _MORE}
    for index, (row, line) in enumerate(zip(table.rows, table.lines, strict=True)):
        for name in row.keys() & set(_MORE):
            try:
                text = row[name]
                columns[name][index] = (
                    units.parse(name, text, zero=True) if name == "b_nominal" else float(text)
                )
            except ValueError as error:
                cause = error if isinstance(error, InputError) else f"{name} must be a number, but is {text}."
                raise InputError(f"{path}, line {line}: {cause}") from None
    check_version(int(np.nan_to_num(columns["format_version"], posinf=0).max()), fsl.FORMAT_VERSION, path)
    nominal, used = columns["b_nominal"], columns["reversed"] != 1
    if (off := abs(signals.b - nominal) > 0.5 * np.maximum(nominal, 4)).any():
        raise InputError(
            f"{path}, line {table.lines[off.argmax()]}: b = {signals.b[off][0]:g} is far from b_nominal = "
            f"{nominal[off][0]:g}. Both must be in ms/µm²."
        )
    # Distortion correction may have dropped the volumes with reversed phase encoding.
    total = sum(image.volumes for image in images)
    rows = np.flatnonzero(used | (total != used.sum()))
    if total != rows.size:
        raise _count_error(f"{path} lists", used.size, images)
    return _table_of(
        images,
        signals._subset(rows),
        stated_nominal=np.where(signals.b == 0, 0, nominal)[rows],
        directions=np.column_stack([columns[axis] for axis in "xyz"])[rows],
        used=used[rows],
        te=np.array([_stated_te(table.rows[row].get("te")) for row in rows]),
        states_echoes=bool({"te", "series"} & set(table.columns)),
        is_one_sequence="format_version" in table.columns,
    )


def _fsl(images: Sequence[Image], given: PathLike | None, ending: str, width: int) -> np.ndarray:
    """From the file that is given for all the images, or else from the one beside each."""
    parts = []
    for path, own in [(given, images)] if given else [(beside(each.name, ending), [each]) for each in images]:
        count = sum(image.volumes for image in own)
        if not given and not Path(path).is_file():
            if width == 1:
                raise InputError(
                    f"There is no {path}. Give that file with --{ending[1:]}, or the table with --volumes."
                )
            parts.append(np.full((count, width), np.nan))
            continue
        # A program that normalizes directions turns a zero one into NaN.
        parts.append(np.nan_to_num(read_numbers(path, width), posinf=0, neginf=0))
        if len(parts[-1]) != count:
            raise _count_error(f"{path} lists", len(parts[-1]), own)
    return np.vstack(parts)


def b_beside(images: Sequence[Image]) -> np.ndarray | None:
    """The b-values in ms/µm² of the ``.bval`` files beside the images, if each has one that fits it."""
    try:
        return 1e-3 * _fsl(images, None, ".bval", 1)[:, 0]
    except InputError:
        return None


def _from_bval(protocol: Protocol, images: Sequence[Image], sources: Sources) -> VolumeTable:
    """The b-values and the directions. The waveforms are left for `matching` to name."""
    b, directions = (
        1e-3 * _fsl(images, sources.bval, ".bval", 1)[:, 0],
        _fsl(images, sources.bvec, ".bvec", 3),
    )
    highest = max(each.b for each in protocol.measurements)
    if not highest / 50 < b.max() < 50 * highest:
        raise InputError(
            f"The b-values are in the wrong unit: a bval file is in s/mm², and this one reaches "
            f"{1e3 * b.max():g}, where the protocol reaches {1e3 * highest:g} s/mm²."
        )
    return _table_of(images, _rows([""] * b.size, b), directions=directions, goes_by_order=bool(sources.bval))


def _from_scan(protocol: Protocol, images: Sequence[Image], sources: Sources) -> VolumeTable:
    """A protocol that knows its own volumes, as `export` plays them when it is given no flag."""
    scan = played_scan(protocol) if protocol.imaging else plan_scan(protocol)
    rows, total = scan.rows(), sum(image.volumes for image in images)
    # Distortion correction may have dropped the volumes with reversed phase encoding.
    rows = rows[:total] if total == len(rows) - scan.reversed_b0 else rows
    advice = " If it was exported with flags, give the table that export wrote, with --volumes."
    if total != len(rows):
        raise _count_error("The protocol has", len(rows), images, advice)
    b, nominal = (np.array([row[name] for row in rows]) for name in ("b", "b_nominal"))
    if sources.bval or beside(images[0].name, ".bval").is_file():
        listed = 1e-3 * _fsl(images, sources.bval, ".bval", 1)[:, 0]
        differs = np.minimum(abs(listed - b), abs(listed - nominal)) > 0.1 * nominal + UNWEIGHTED
        if differs.any():
            raise InputError(
                f"Volume {differs.argmax() + 1} has b = {1e3 * listed[differs][0]:g} s/mm² in the bval "
                f"file, but {1e3 * nominal[differs][0]:g} in the protocol's order.{advice}"
            )
    return _table_of(
        images,
        with_protocol(_rows([row["waveform"] for row in rows], b), protocol),
        stated_nominal=nominal,
        directions=np.array([[row[axis] for axis in "xyz"] for row in rows]),
        used=np.array([not row.get("reversed") for row in rows]),
        te=np.array([row.get("te") or np.nan for row in rows]),
        states_echoes=True,
    )


def _from_delta(sources: Sources, images: Sequence[Image]) -> VolumeTable:
    """The files of graymatter_swissknife: each volume's b, and its Δ in ms. All share one δ."""
    if sources.small_delta is None:
        raise InputError(
            "A .delta file gives each volume's Δ. Give the pulses' width δ too, with --small-delta MS."
        )
    width = units.parse("small_delta", sources.small_delta)
    b, directions = _fsl(images, sources.bval, ".bval", 1)[:, 0], _fsl(images, sources.bvec, ".bvec", 3)
    # Its users write b in ms/µm², and FSL's in s/mm².
    b = b * (1e-3 if b.max() > _HIGHEST_B else 1)
    path = sources.delta or (beside(sources.bval, ".delta") if sources.bval else None)
    spacings = _fsl(images, path, ".delta", 1)[:, 0]
    # A b = 0 that is written as 5 s/mm² may have no Δ.
    b = np.where((spacings == 0) & (b <= UNWEIGHTED), 0, b)
    rows = [{"small_delta": f"{width}ms", "big_delta": str(each)} for each in spacings]
    places = [f"{path or 'The .delta file'}, volume {number}" for number in range(1, b.size + 1)]
    names, protocol = pulse_protocol(rows, b, places)
    signals = with_protocol(_rows(names, b), protocol)
    return _table_of(images, signals, directions=directions, goes_by_order=bool(path))


def _listed(sources: Sources, images: Sequence[Image], needs_waveforms: bool) -> VolumeTable:
    protocol = sources.protocol
    has_pulses = sources.delta is not None or sources.small_delta is not None
    if has_pulses and (sources.volumes is not None or protocol is not None):
        raise InputError(
            "delta and small_delta describe the pulses. Leave them out, or else volumes and protocol."
        )
    if sources.waveforms is not None and (protocol is None or sources.volumes is not None):
        raise InputError("waveforms names each image's waveform in a protocol. It goes without volumes.")
    if sources.volumes is not None:
        if sources.bval or sources.bvec:
            raise InputError("The table of volumes has the b-values and directions. Leave out bval and bvec.")
        return _from_table(sources.volumes, protocol, images, needs_waveforms)
    if protocol is not None:
        knows_volumes = protocol.interleave or any(each.directions for each in protocol.measurements)
        if knows_volumes and sources.waveforms is None:
            return _from_scan(protocol, images, sources)
        return _from_bval(protocol, images, sources)
    if has_pulses or beside(sources.bval or images[0].name, ".delta").is_file():
        return _from_delta(sources, images)
    raise InputError(
        "An image needs its b-table: --volumes CSV, --protocol FOLDER with a bval file, or for pairs of "
        "pulses a bval and a .delta file with --small-delta."
    )


def _with_true_zeros(table: VolumeTable) -> VolumeTable:
    """With 0 for a b such as 5 s/mm². One that is no whole number was computed, and stays."""
    written = 1e3 * table.b
    most = np.where((table.directions == 0).all(axis=1), 2 * _STANDS_FOR_ZERO, _STANDS_FOR_ZERO)
    is_zero = np.isclose(written, written.round()) & (written.round() <= most) & ~(table.stated_nominal > 0)
    if is_zero.all():
        # These are b-values in the wrong unit, which their signals will show.
        return table
    return replace(table, signals=replace(table.signals, b=np.where(is_zero, 0, table.b)))


def _shortened(images: Sequence[Image], is_listed: np.ndarray) -> list[Image]:
    """Headers that claim only the listed volumes, for the readers to count by."""
    ends, shortened = np.cumsum([image.volumes for image in images]), []
    for image, own in zip(images, np.split(is_listed, ends[:-1]), strict=True):
        if own.any():
            header = image.header.copy()
            header.set_data_shape((*image.shape, int(own.sum())))
            shortened.append(replace(image, header=header))
    return shortened


def _with_unlisted(table: VolumeTable, images: Sequence[Image], is_listed: np.ndarray) -> VolumeTable:
    """With a row that is not used for each volume that the files do not list."""
    rows = np.maximum(np.cumsum(is_listed) - 1, 0)
    return replace(
        table,
        images=images,
        sidecars=[read_sidecar(each.name) for each in images],
        signals=table.signals._subset(rows),
        stated_nominal=table.stated_nominal[rows],
        directions=table.directions[rows],
        used=table.used[rows] & is_listed,
        te=table.te[rows],
    )


def read_volumes(
    sources: Sources, images: Sequence[Image], needs_waveforms: bool, left_out: Sequence[int]
) -> VolumeTable:
    """The volumes of the joined images, as the files list them. No voxel is read.

    The volumes that are `left_out` are not used. The files may list all of those, or none.
    """
    is_kept = ~np.isin(np.arange(sum(image.volumes for image in images)), left_out)
    if not is_kept.any():
        raise InputError("Every volume is left out, so there is nothing to fit.")
    try:
        table = _listed(sources, images, needs_waveforms).without(left_out)
    except InputError as error:
        if not left_out:
            raise
        try:
            table = _with_unlisted(
                _listed(sources, _shortened(images, is_kept), needs_waveforms), images, is_kept
            )
        except InputError:
            raise error from None
    return _with_true_zeros(table)
