"""Which of a protocol's waveforms each image holds, where no table lists that for each volume."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wavedesign.core import Protocol, Timeline
from wavedesign.errors import InputError
from wavedesign.fitting.images.directions import is_null
from wavedesign.fitting.images.image_names import namings, waveforms_named
from wavedesign.fitting.images.run_order import (
    Run,
    as_exported,
    is_near,
    is_within_crushers,
    played_waveforms,
    whole_run,
)
from wavedesign.fitting.images.sample import Sample
from wavedesign.fitting.images.split_runs import split_run
from wavedesign.fitting.images.volume_table import MOST_APPENDED, VolumeTable, clustered, grouped
from wavedesign.formats.camino import ListedVolume, listed_volumes
from wavedesign.formats.grouping import STATED_TE
from wavedesign.formats.load_signals import echo_of, name_in, with_protocol

ALL = "all"
"""In place of a waveform's name: the image holds a whole run."""

_CLEARLY_MORE = 3
"""How many times more the images must differ than the parts of one do, to show that each is one waveform."""


@dataclass(frozen=True, eq=False)
class _Matcher:
    table: VolumeTable
    protocol: Protocol
    scheme_file: Path | None

    @cached_property
    def played(self) -> list[str]:
        return played_waveforms(self.protocol)

    @cached_property
    def scheme(self) -> list[ListedVolume]:
        return listed_volumes(self.scheme_file, self.protocol) if self.scheme_file else []

    @property
    def count(self) -> int:
        return len(self.table.images)

    @property
    def flag(self) -> str:
        """The flag that deals out the waveforms in the protocol's order."""
        return f"--waveforms {','.join(self.played)}"

    def planned(self, name: str) -> np.ndarray:
        """The b-values above 0 that the protocol has for a waveform."""
        b = np.array([each.b for each in self.protocol.measurements if each.waveform == name], float)
        return np.setdiff1d(clustered(b), 0)

    def shells(self, image: int) -> np.ndarray:
        """The b-values above 0 that an image has."""
        nominal = self.table.nominal[self.table.rows_of(image)]
        return np.unique(nominal[nominal > 0])

    def run_of(self, volumes: np.ndarray) -> tuple[np.ndarray, Run] | None:
        """The volumes that make a whole run, and that run. Those that the scanner computed are not in it."""
        table = self.table
        is_computed = is_null(table.directions[volumes]) & (table.nominal[volumes] > 0)
        is_used = table.used[volumes]
        choices = {kept.tobytes(): kept for kept in (is_used | True, is_used, is_used & ~is_computed)}
        for kept in choices.values():
            if kept.any() and (run := whole_run(self.protocol, self.scheme, table.b[volumes[kept]])):
                return volumes[kept], run
        return None

    @cached_property
    def runs(self) -> list[tuple[np.ndarray, Run]]:
        """Each image as a whole run. It is empty unless all can be read so."""
        runs = []
        for image in range(self.count):
            if not (run := self.run_of(np.flatnonzero(self.table.image_of == image))):
                return []
            runs.append(run)
        return runs

    @cached_property
    def named(self) -> list[str] | None:
        """Each image's waveform, if the names tell that of all."""
        for naming in namings(self.table.images, self.table.sidecars):
            if all(named := waveforms_named(naming.texts, self.played)):
                return [str(name) for name in named]
        return None


def _stated(matcher: _Matcher, waveforms: str | Sequence[str]) -> list[str]:
    """What the user says that each image holds."""
    words = waveforms.split(",") if isinstance(waveforms, str) else list(map(str, np.ravel(waveforms)))
    if len(words) not in (1, matcher.count):
        raise InputError(f"waveforms has {len(words)} names, but there are {matcher.count} images.")
    contents, by_number = [], {str(number): name for number, name in enumerate(matcher.played, 1)}
    for word in map(str.strip, words):
        name = name_in(matcher.protocol, word) or by_number.get(word)
        if name is None and word.lower() != ALL:
            known = ", ".join(matcher.protocol.waveforms)
            raise InputError(f"The protocol has no waveform '{word}'. waveforms takes {known}, or {ALL}.")
        contents.append(name or "")
    return contents * (matcher.count // len(contents))


def _could_be_whole_runs(matcher: _Matcher, sample: Sample) -> bool:
    """Whether the images may each hold all the waveforms, by their b-values, directions and signals."""
    table, levels = matcher.table, []
    for volumes, run in matcher.runs:
        parts = [volumes[part] for part in grouped(range(volumes.size), run.waveforms)]
        strongest = [part[is_near(table.b[part], table.b[part].max())] for part in parts]
        # A run plays the same directions with each waveform. More directions of one waveform are all new.
        first, second = (table.directions[part] for part in strongest[:2])
        if not run.is_listed and first.any() and (abs(first @ second.T) < 0.999).all():
            return False
        s0 = sample.means[volumes[is_near(table.b[volumes], table.b[volumes].min())]].mean()
        levels.append([sample.means[part].mean() / s0 for part in strongest])
    if not levels:
        return False
    between_images, between_parts = (np.ptp(np.mean(levels, axis=axis)) for axis in (1, 0))
    return not between_images > _CLEARLY_MORE * between_parts


def _check_shells(matcher: _Matcher) -> None:
    """Refuse one image for each waveform if the images' b-values speak against that."""

    def has_shells_of(image: int, name: str) -> bool:
        found, planned = matcher.shells(image), matcher.planned(name)
        return found.size == planned.size and bool(is_near(found, planned).all())

    images, shells = range(matcher.count), [matcher.shells(image) for image in range(matcher.count)]
    is_file_per_shell = all(each.size <= 1 for each in shells) and np.unique(np.hstack(shells)).size > 1
    for image, name in enumerate(matcher.played):
        if has_shells_of(image, name) or not matcher.table.rows_of(image).size:
            continue
        has_another = any(has_shells_of(image, other) for other in matcher.played)
        is_swapped = has_another and any(has_shells_of(other, name) for other in images)
        if is_swapped or not shells[image].size or (is_file_per_shell and matcher.planned(name).size > 1):
            found, planned = (
                ", ".join(f"{b:.3g}" for b in each) or "0" for each in (shells[image], matcher.planned(name))
            )
            raise InputError(
                f"The b-values contradict the order of the images: {matcher.table.images[image].name} has "
                f"b = {found}, but its place gives it {name}, which has b = {planned}. Say which waveform "
                "each image holds, with --waveforms NAME,NAME,…, or list the volumes in a table, with "
                "--volumes."
            )


def _inferred(matcher: _Matcher, sample: Sample, trusts_order: bool) -> tuple[list[str], bool]:
    """What each image holds, with "" for a whole run, and whether only their order tells that."""
    played, count = matcher.played, matcher.count
    if len(played) == 1:
        return played * count, False
    if count == 1:
        return [""], False
    if count == len(played):
        if not matcher.named and _could_be_whole_runs(matcher, sample):
            raise InputError(
                f"There are two readings of these {count} images. Each may hold one waveform, in the order "
                f"{', '.join(played)}: then pass {matcher.flag}. But each also has the b-values of a whole "
                f"run of all {count} waveforms: then pass --waveforms {ALL}."
            )
        if not trusts_order:
            _check_shells(matcher)
        return played, True
    if matcher.named:
        return matcher.named, False
    if count % len(played) and matcher.runs:
        return [""] * count, False
    raise InputError(
        f"There are {count} images for {len(played)} waveforms. Say which waveform each image holds, with "
        f"--waveforms NAME,NAME,… from {', '.join(played)}, or --waveforms {ALL} if each holds a whole run. "
        "Or list the volumes in a table, with --volumes."
    )


def _nominal(matcher: _Matcher, names: list[str]) -> np.ndarray:
    """Each volume's shell in the protocol, or NaN if the b-values are not those that it plans."""
    protocol, b, used = matcher.protocol, matcher.table.b, matcher.table.used
    planned = np.array(sorted({0.0} | {each.b for each in protocol.measurements}))
    # The b-values of a scheme differ in their last digits, between waveforms and between directions.
    nominal = clustered(planned)[abs(b[:, None] - planned).argmin(axis=1)]
    if not any(echo_of(waveform)[1] for waveform in protocol.waveforms.values()):
        return nominal if is_near(b, nominal)[used].all() else np.full(b.size, np.nan)

    # The crushers of a stimulated echo can take a volume nearer to another shell than to its own.
    if (exported := as_exported(protocol, b)) and exported.waveforms == names:
        return exported.nominal
    for own in grouped(np.flatnonzero(used), names):
        planned = np.append(0, matcher.planned(names[own[0]]))
        nearest = planned[abs(np.sqrt(b[own, None]) - np.sqrt(planned)).argmin(axis=1)]
        is_planned = is_near(b[own], nearest).all() or is_within_crushers(b[own], nearest)
        nominal[own] = nearest if is_planned else np.nan
    return nominal


def _surplus(matcher: _Matcher, volumes: np.ndarray) -> str:
    """A sentence on which of these volumes keep them from being a whole run, if that can be told."""
    table = matcher.table
    for count in range(1, min(MOST_APPENDED + 1, volumes.size)):
        if matcher.run_of(volumes[:-count]):
            return f" Without {table.named(volumes[-count:])} it would be a whole run."
    if 0 < len(matcher.scheme) < volumes.size:
        listed = np.array([line.b for line in matcher.scheme])
        for volume in volumes[: listed.size][~is_near(table.b[volumes[: listed.size]], listed)][:1]:
            return f" It first departs from the scheme at {table.named([volume])}."
    return ""


def _run_in(matcher: _Matcher, image: int) -> tuple[list[str], Run]:
    """The waveform of each volume of an image that holds a whole run, and that run."""
    own = np.flatnonzero(matcher.table.image_of == image)
    if not (found := matcher.run_of(own)):
        raise InputError(
            f"The {own.size} volumes of {matcher.table.images[image].name} are not the protocol's "
            "measurements, one waveform after another, so nothing tells which waveform each had. Give the "
            "table that export wrote, with --volumes. If the image holds one waveform, name it with "
            "--waveforms. If it has volumes that the scanner added, name them with --leave-out."
            + _surplus(matcher, own)
        )
    volumes, run = found
    # A volume that is no part of the run goes with the one before it.
    before = np.maximum(np.searchsorted(volumes, own, side="right") - 1, 0)
    return [run.waveforms[index] for index in before], run


class _Match(NamedTuple):
    """Each volume's waveform, whether they are assumed to come in turn, and whether image order counts."""

    names: list[str]
    is_assumed: bool
    goes_by_order: bool


def _match(
    matcher: _Matcher, sample: Sample, stated: str | Sequence[str] | None, trusts_order: bool
) -> _Match:
    may_be_split = stated is None and min(matcher.count, len(matcher.played)) > 1 and not matcher.named
    if may_be_split and (run := split_run(matcher.table, matcher.protocol, matcher.scheme)):
        return _Match(run.waveforms, is_assumed=not run.is_listed, goes_by_order=run.is_listed)
    if stated is None:
        contents, goes_by_order = _inferred(matcher, sample, trusts_order)
    else:
        contents, goes_by_order = _stated(matcher, stated), False

    names: list[str] = []
    is_assumed = False
    for image, name in enumerate(contents):
        if name:
            names += [name] * matcher.table.images[image].volumes
        else:
            own, run = _run_in(matcher, image)
            names += own
            is_assumed |= not run.is_listed
    return _Match(names, is_assumed, goes_by_order)


def with_waveforms(
    table: VolumeTable,
    sample: Sample,
    protocol: Protocol,
    *,
    scheme: Path | None,
    stated: str | Sequence[str] | None,
    trusts_order: bool,
) -> VolumeTable:
    """The table with each volume's waveform, and with its shell and its TE where the protocol tells those.

    Args:
        table: With the b-values and the directions.
        sample: Of its images.
        protocol: Has the waveforms.
        scheme: The one file that the protocol was read from, which may list the volumes.
        stated: The argument `waveforms` of `fit_images`.
        trusts_order: Whether the user vouches for the order of the images.

    Raises:
        InputError: If the images can be read in no way, or in two.
    """
    matcher = _Matcher(table, protocol, scheme)
    names, is_assumed, goes_by_order = _match(matcher, sample, stated, trusts_order)
    if is_assumed:
        table = table.with_caution(
            "The volumes are taken to hold the waveforms one after another. If they interleave, give "
            "--volumes."
        )
    nominal = _nominal(matcher, names)
    is_stored = np.array([bool((protocol.waveforms[name].timeline or Timeline()).mixing) for name in names])
    if (at_zero := table.b[is_stored & (nominal == 0)]).size and not at_zero.any():
        table = table.with_caution(
            "The bval file lists b = 0 for a stimulated echo, whose crushers always add some. So its "
            "b-values are probably the nominal ones, which bias the maps. Give the .bval or the table that "
            "export wrote with the sequence."
        )
    return replace(
        table,
        signals=with_protocol(replace(table.signals, waveform=tuple(names)), protocol),
        stated_nominal=nominal,
        te=np.array([protocol.waveforms[name].request.get(STATED_TE, np.nan) for name in names], float),
        is_one_sequence=True,
        goes_by_order=table.goes_by_order or goes_by_order,
    )
