"""Which waveform each volume had, in a run that was saved as several images, such as one for each shell."""

from collections.abc import Sequence

import numpy as np

from wavedesign.core import Protocol
from wavedesign.fitting.images.run_order import Run, as_listed, is_near, played_waveforms
from wavedesign.fitting.images.volume_table import VolumeTable, grouped
from wavedesign.formats.camino import ListedVolume
from wavedesign.formats.load_signals import echo_of

_SAME_DIRECTION = 0.02
"""How far the components of one direction may differ, after a correction for motion."""


def _as_the_scheme_lists(table: VolumeTable, scheme: Sequence[ListedVolume]) -> Run | None:
    """The joined images as the lines of a scheme, if an image then holds several waveforms."""
    if run := as_listed(scheme, table.b):
        weighted = np.flatnonzero(table.nominal > 0)
        if len(grouped(weighted, table.image_of, run.waveforms)) > len(set(table.image_of[weighted])):
            return run
    return None


def _repeats_for_each_waveform(table: VolumeTable, volumes: np.ndarray, count: int) -> bool:
    """Whether the volumes are `count` parts of the same b-values and the same known directions."""
    if volumes.size % count:
        return False
    first, *others = np.split(volumes, count)
    weighted = table.nominal[first] > 0
    directions = table.directions[first[weighted]]
    return directions.any() and all(
        is_near(table.b[part], table.b[first]).all()
        and np.allclose(table.directions[part[weighted]], directions, atol=_SAME_DIRECTION)
        for part in others
    )


def _by_shell(table: VolumeTable, protocol: Protocol) -> Run | None:
    """The images as one for each shell, in which the waveforms come in turn."""
    played, names = played_waveforms(protocol), []
    shells = grouped(np.flatnonzero(table.nominal > 0), table.image_of, table.nominal)
    has_one_shell_each = len(shells) == len({table.image_of[each[0]] for each in shells})
    if (
        len(shells) < 2
        or not has_one_shell_each
        or len({table.nominal[each[0]] for each in shells}) < len(shells)
    ):
        return None
    have_one_echo = len({echo_of(protocol.waveforms[name]) for name in played}) == 1
    for own in grouped(range(table.b.size), table.image_of):
        if table.nominal[own].any():
            is_in_turn = _repeats_for_each_waveform(table, own, len(played))
        else:
            # Without an encoding, waveforms of one echo give the same signal.
            is_in_turn = have_one_echo or own.size % len(played) == 0
        if not is_in_turn:
            return None
        shares_evenly = own.size % len(played) == 0
        names += [
            played[place * len(played) // own.size if shares_evenly else 0] for place in range(own.size)
        ]
    return Run(names, np.full(table.b.size, np.nan))


def split_run(table: VolumeTable, protocol: Protocol, scheme: Sequence[ListedVolume]) -> Run | None:
    """All the images as one run of all the waveforms, or None if they are no such run."""
    return _as_the_scheme_lists(table, scheme) or _by_shell(table, protocol)
