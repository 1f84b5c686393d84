"""Directions that are no unit vectors: those that carry b in their length, and those that are zero."""

from dataclasses import replace

import numpy as np

from wavedesign.errors import InputError
from wavedesign.fitting.images.run_order import MOST_FROM_CRUSHERS
from wavedesign.fitting.images.sample import Sample
from wavedesign.fitting.images.volume_table import MOST_APPENDED, VolumeTable, grouped
from wavedesign.fitting.measurements import anisotropies
from wavedesign.formats.load_signals import UNWEIGHTED

_NULL = 1e-3
"""A shorter vector is no direction."""
_ROUNDING = 0.02
"""Of a unit vector's length."""
_OTHER_SHELL = 0.1
"""Squared lengths that differ by less than this share cannot stand for different shells."""
_IGNORES_LENGTH, _FOLLOWS_LENGTH = 0.15, 0.35
"""Bounds on the power of the squared length that ln(S₀/S) follows. It is 1 in free water if they carry b."""
_MOST_COMPARED = 500
_ISOTROPIC = 0.05
"""A b-tensor whose b_delta² is lower needs no direction."""


def is_null(directions: np.ndarray) -> np.ndarray:
    """Which directions are listed as zero."""
    return np.linalg.norm(directions, axis=1) < _NULL


def _power_of_length(table: VolumeTable, sample: Sample, squares: np.ndarray, rows: np.ndarray) -> float:
    """How ln(S₀/S) grows with the squared length among volumes of one listed b, or NaN if that is one too."""
    unweighted = np.flatnonzero(table.used & (table.nominal == 0))
    measured = np.append(unweighted, rows)
    s0 = np.full(table.b.size, sample.means[measured].max())
    for image in set(table.image_of[unweighted]):
        s0[table.image_of == image] = sample.means[measured[table.image_of[measured] == image]].max()
    with np.errstate(all="ignore"):
        decay = np.log(np.log(s0 / sample.means))
    # The median of the slopes between pairs is not moved by a few volumes of noise.
    slopes = [np.zeros(0)]
    for shell in grouped(rows[np.isfinite(decay[rows])], table.nominal):
        shell = shell[:: shell.size // _MOST_COMPARED + 1]
        longer, faster = (np.subtract.outer(each, each) for each in (np.log(squares[shell]), decay[shell]))
        slopes.append(faster[longer > _OTHER_SHELL] / longer[longer > _OTHER_SHELL])
    pairs = np.concatenate(slopes)
    return float(np.median(pairs)) if pairs.size else np.nan


def _with_b_from_lengths(table: VolumeTable, squares: np.ndarray, rows: np.ndarray) -> VolumeTable:
    b, nominal = table.b.copy(), table.stated_nominal.copy()
    b[rows], nominal[rows] = b[rows] * squares[rows], np.nan
    return replace(table, signals=replace(table.signals, b=b), stated_nominal=nominal)


def _with_zeros_from_lengths(table: VolumeTable) -> VolumeTable:
    """In an image that lists one b for all its volumes, the bright ones without direction have b = 0."""
    null, zeros = is_null(table.directions), []
    for image in range(len(table.images)):
        own = table.rows_of(image)
        directed = own[~null[own]]
        # A scanner appends what it computes, and starts with b = 0.
        if directed.size and null[own[0]] and np.ptp(table.b[own]) == 0 and table.nominal[own[0]] > 0:
            zeros += own[null[own]].tolist()
    if not zeros:
        return table
    return _with_b_from_lengths(table, np.zeros(null.size), np.array(zeros)).with_caution(
        f"All the volumes of an image are listed at one b. Those whose direction has the length 0 are taken "
        f"as b = 0: {table.named(zeros)}."
    )


def with_unit_directions(table: VolumeTable, sample: Sample) -> VolumeTable:
    """With directions of length 1, and with b times the squared length where the signals follow that.

    Raises:
        InputError: If it cannot be told whether the lengths carry b.
    """
    table = _with_zeros_from_lengths(table)
    with np.errstate(all="ignore"):
        lengths = np.linalg.norm(table.directions, axis=1)
    rows = np.flatnonzero(table.used & (table.nominal > 0) & (lengths >= _NULL) & np.isfinite(lengths))
    if (abs(lengths[rows] - 1) <= _ROUNDING).all():
        return table
    squares, directions = lengths**2, table.directions.copy()
    directions[rows] /= lengths[rows, None]
    found = f"The directions have lengths from {lengths[rows].min():.3g} to {lengths[rows].max():.3g}"
    power = _power_of_length(table, sample, squares, rows)
    table = replace(table, directions=directions)

    # Longer vectors, such as (1, 1, 0), are often only not normalized, and anisotropy can then mimic a power.
    if power > _FOLLOWS_LENGTH and lengths[rows].max() <= 1 + _ROUNDING:
        return _with_b_from_lengths(table, squares, rows).with_caution(
            f"{found}, and the signal falls with the length. So each b was multiplied by its direction's "
            "squared length."
        )
    has_one_length = np.ptp(np.log(squares[rows])) <= _OTHER_SHELL
    b_has_the_lengths = np.ptp(np.log(squares[rows] / table.b[rows])) <= _OTHER_SHELL
    if abs(power) < _IGNORES_LENGTH or has_one_length or b_has_the_lengths:
        return table.with_caution(f"{found}. They were normalized, and the b-values were kept as listed.")
    raise InputError(
        f"{found}, as in {table.named([rows[abs(lengths[rows] - 1).argmax()]])}, and it is not clear whether "
        "those lengths carry b. List unit vectors, and multiply each b by the squared length if they do."
    )


def without_null_directions(table: VolumeTable, leaves_out: bool) -> VolumeTable:
    """Settle each volume that is listed with a b above 0 but with no direction.

    Among volumes with directions, it is one that the scanner computed, and is not used if `leaves_out`. Where
    a whole shell has none, the converter did not find them, and they are unknown.
    """
    null, weighted = is_null(table.directions), table.used & (table.nominal > 0)
    needs_direction = anisotropies(table.signals) > _ISOTROPIC
    nominal, computed, lost = table.stated_nominal.copy(), [], []
    for own in grouped(np.flatnonzero(weighted), table.image_of, table.signals.waveform):
        directed = own[~null[own]]
        if not directed.size and own.size <= MOST_APPENDED:
            # So few may be an image of their own, beside those that were measured.
            is_alike = np.equal(table.signals.waveform, table.signals.waveform[own[0]])
            directed = np.flatnonzero(weighted & is_alike & ~null)
        for shell in grouped(own[null[own] & needs_direction[own]], table.nominal):
            b = table.b[shell].max()
            is_lowest = directed.size and b + UNWEIGHTED < table.b[directed].min()
            has_directed = table.nominal[shell[0]] in table.nominal[directed]
            if is_lowest and b <= MOST_FROM_CRUSHERS and np.isnan(nominal[shell]).all():
                # The crushers of a stimulated echo weight its b = 0 this much.
                nominal[shell] = 0
            elif leaves_out and (has_directed or (directed.size and shell.size <= MOST_APPENDED)):
                computed += shell.tolist()
            else:
                lost += shell.tolist()
    directions = np.where(null[:, None], np.nan, table.directions)
    table = replace(table, directions=directions, stated_nominal=nominal).without(computed)
    if computed:
        table = table.with_caution(
            f"Left out {table.named(computed)}: a volume with b above 0 and no direction is an ADC map or a "
            "trace image that the scanner computed."
        )
    if lost:
        table = table.with_caution(
            f"The directions of {len(lost)} volumes with b above 0 are all zero. They are taken as unknown, "
            "so none of those volumes counts as a repeat of another."
        )
    return table
