"""Which volumes are averaged into one shell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavedesign.core import Signals
from wavedesign.errors import InputError
from wavedesign.fitting.images.volume_table import VolumeTable, grouped

MAX_SHELLS = 1000

_SAME_B = 0.01
"""In ms/µm². Repeats have b-values that round to the same multiple of this."""


@dataclass(frozen=True, eq=False)
class Shells:
    """The shells of a scan: its volumes of one series, one waveform and one nominal b.

    Attributes:
        signals: A row for each, with its mean actual b and its count. Their signal is not set.
        volumes: Each shell's, as indices into the joined images.
        nominal: Each shell's nominal b.
        repeats: For each shell, the sets of its volumes that have the same b and the same direction.
    """

    signals: Signals
    volumes: list[np.ndarray]
    nominal: np.ndarray
    repeats: list[list[np.ndarray]]

    @cached_property
    def series(self) -> np.ndarray:
        """Each shell's series, as a number from 0."""
        labels = self.signals.series or ("",) * len(self.volumes)
        numbers = {label: number for number, label in enumerate(dict.fromkeys(labels))}
        return np.array([numbers[label] for label in labels])

    @cached_property
    def lowest(self) -> np.ndarray:
        """For each shell, whether it has the lowest b of its series."""
        return self.nominal == [self.nominal[self.series == series].min() for series in self.series]

    def volumes_of(self, shells: np.ndarray) -> np.ndarray:
        """The volumes of the shells at which this array is true."""
        return np.concatenate([np.zeros(0, int), *(self.volumes[shell] for shell in np.flatnonzero(shells))])


def b_steps(table: VolumeTable) -> np.ndarray:
    """Each volume's b, rounded so that repeats have the same."""
    return np.round(table.b / _SAME_B)


def _repeats(table: VolumeTable, volumes: np.ndarray) -> list[np.ndarray]:
    """Of one shell's volumes, those that are known to measure the same."""
    is_weighted = table.nominal[volumes[0]] > 0
    directions = table.directions[volumes] if is_weighted else np.zeros((volumes.size, 3))
    # Opposite directions have the same b-tensor.
    axes = [(np.outer(each, each).round(3) + 0.0).tobytes() for each in np.nan_to_num(directions)]
    known = np.flatnonzero(np.isfinite(directions).all(axis=1))
    return [volumes[same] for same in grouped(known, axes, b_steps(table)[volumes]) if same.size > 1]


def shells_of(table: VolumeTable, labels: Sequence[str]) -> Shells:
    """The shells of the volumes that are used. `labels` names each volume's series."""
    signals = table.signals
    shells = [
        shell
        for own in grouped(np.flatnonzero(table.used), labels, signals.waveform)
        for shell in sorted(grouped(own, table.nominal), key=lambda rows: table.nominal[rows[0]])
    ]
    if len(shells) > MAX_SHELLS:
        raise InputError(f"The scan has {len(shells):,} shells, and the limit is {MAX_SHELLS:,}.")
    first, shapes = [rows[0] for rows in shells], signals.b_delta
    series = tuple(labels[row] for row in first)
    means = replace(
        signals._subset(first),
        stderr=None,
        b_delta=None if shapes is None else np.array([shapes[rows].mean() for rows in shells]),
        b=np.array([signals.b[rows].mean() for rows in shells]),
        series=series if len(set(series)) > 1 else None,
        counts=np.array([rows.size for rows in shells], float),
    )
    return Shells(means, shells, table.nominal[first], [_repeats(table, rows) for rows in shells])
