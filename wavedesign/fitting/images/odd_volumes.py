"""Volumes that cannot be what the b-table lists: ADC maps, trace images, and noise without a signal.

Each is judged by its mean over a sample of voxels. In tissue whose fibers share a direction, those means
differ between directions by a large factor. But they then do so in the other shells too, and a volume is odd
only if it departs from its shell by far more than those show.
"""

from collections.abc import Iterator

import numpy as np

from wavedesign.errors import InputError
from wavedesign.fitting.images.sample import Sample
from wavedesign.fitting.images.shells import Shells
from wavedesign.fitting.images.survey import FEWEST_FOR_MEDIAN, LEAST_SIGNAL, VOXELS_TO_COMPARE, Survey
from wavedesign.fitting.images.volume_table import VolumeTable

_FAR_DARKER, _FAR_BRIGHTER = 2, 1.4
"""Than its shell. A few directions can miss the fibers, and then hide the anisotropy that one more shows."""
_AT_THE_FLOOR = 1.6
"""In units of σ. Pure noise has a mean magnitude of 1.25."""
_BEYOND_ANISOTROPY = 3
"""How many times further than its fellows a volume must depart from its shell."""
_BEYOND_OWN_DIRECTION = 8
"""Likewise, than its own direction does in the next shell."""
_SAME_DIRECTION = np.cos(np.radians(12))
_NEARLY_ISOTROPIC = 0.08
"""In tissue whose volumes depart further than this, only the same direction shows what one may do."""
_FEWEST_WITNESSES = 10
"""Volumes in the other shells, to show how anisotropic the tissue is."""
_WEAK = 0.15
"""Of S₀."""
_FLAT = 1.25
"""A series whose shells agree within this factor shows no diffusion."""
_HIGHEST_ADC = 3.2
"""In µm²/ms. Free water at body temperature has 3."""
_CLEARLY_HIGHER_B = 1.3
_FEWEST_TO_COMPARE = 30
_WITHOUT_OWN_NOISE = 0.25
"""A volume that follows from others within this share of the noise was computed from them."""
_LIKE_ADC, _UNLIKE_ADC = 0.9, 0.2
"""Correlations with the ADC of the other volumes: of an ADC map at least, and of those volumes at most."""
_OTHER_PICTURE, _BEYOND_NOISE = 0.12, 4
"""By what share a volume's voxels must differ from its repeats', and how many times more than those do."""
_MOST_PICTURES = 12
_MOST_ODD_SHARE = 0.15
"""With more odd volumes than this, and than two for each image, the fault is in the b-table."""

_NOISE = "is far too dark for its b, as pure noise or a map of small numbers is"
_BRIGHT = "is far too bright for its b, as an ADC map is"

Odd = Iterator[tuple[int, str]]
"""Volumes, each with what is odd about it."""


def _unlike_the_others(survey: Survey, volumes: np.ndarray) -> Odd:
    """Of volumes at b = 0, those that show another picture, however bright they are."""
    if volumes.size >= FEWEST_FOR_MEDIAN and survey.sample.voxels >= _FEWEST_TO_COMPARE:
        pictures = survey.sample.values[volumes, :VOXELS_TO_COMPARE] / survey.sample.means[volumes, None]
        # Sound volumes differ from the nearest others only by noise.
        apart = np.array(
            [np.sort(abs(pictures[:_MOST_PICTURES] - each).mean(axis=1))[1] for each in pictures]
        )
        for volume in volumes[apart > max(_OTHER_PICTURE, _BEYOND_NOISE * np.median(apart))]:
            yield volume, "has another contrast than the other volumes at b = 0, as an ADC map has"


def _odd_unweighted(survey: Survey, series: int) -> Odd:
    volumes, shells = survey.unweighted(series), survey.shells
    means = survey.sample.means
    weighted = survey.medians[(shells.series == series) & (shells.nominal > 0)]
    brightest = weighted.max() if weighted.size else 0.0
    is_dark = np.array(
        [means[each] < brightest and survey.differs(means[each], brightest, brightest) for each in volumes],
        bool,
    )
    if volumes.size and is_dark.all():
        raise InputError(
            f"At b = 0, {survey.table.named(volumes)} must be the brightest, but the mean signal is "
            f"{means[volumes].max():.4g} there and {brightest:.4g} at a higher b. Check that the b-table and "
            "the images are in one order. Name a volume that has no signal with --leave-out."
        )
    yield from ((volume, _NOISE) for volume in volumes[is_dark])
    if not (volumes := volumes[~is_dark]).size:
        return
    level = float(np.median(means[volumes]))
    if volumes.size == 2 and survey.differs(means[volumes].min(), means[volumes].max(), level):
        raise InputError(
            f"At b = 0, {survey.table.named(volumes)} should agree, but their mean signals are "
            f"{means[volumes[0]]:.4g} and {means[volumes[1]]:.4g}. If one is an ADC map or noise, name it "
            "with --leave-out. If they differ in TE, say so in the table's column te."
        )
    for volume in volumes:
        if survey.differs(means[volume], level, level):
            yield volume, f"has {means[volume] / level:.2g} times the signal of the other volumes at b = 0"
    yield from _unlike_the_others(survey, volumes[means[volumes] > 0])


def _may_be_alike(survey: Survey, volumes: np.ndarray, volume: int) -> np.ndarray:
    """Which of the volumes have the direction of the other, or may have it since one is not known."""
    return ~(abs(survey.table.directions[volumes] @ survey.table.directions[volume]) < _SAME_DIRECTION)


def _explained_by_anisotropy(survey: Survey, shell: int, place: int) -> float:
    """How far a volume may depart from its shell, by what its fellows and the other shells show."""
    shells, departures = survey.shells, survey.departures
    # The noise floor hides the anisotropy of a weak shell.
    others = [each for each in departures if each != shell and survey.medians[each] > _WEAK * survey.s0[each]]
    if sum(departures[each].size for each in others) < _FEWEST_WITNESSES:
        return np.inf
    alike = [each for each in others if shells.signals.waveform[each] == shells.signals.waveform[shell]]
    fellows = np.percentile(abs(np.delete(departures[shell], place)), 75, method="lower")
    extremes = (
        np.percentile([abs(departures[each]).max() for each in group], 50, method="lower")
        for group in (others, alike or others)
    )
    anisotropy = max(fellows, *extremes)

    nearest = min(
        alike or others, key=lambda each: abs(np.log(shells.signals.b[each] / shells.signals.b[shell]))
    )
    volume = shells.volumes[shell][place]
    own_direction = _may_be_alike(survey, shells.volumes[nearest], volume)
    is_witnessed = own_direction.any() and np.isfinite(survey.table.directions[volume]).all()
    if anisotropy > _NEARLY_ISOTROPIC and not is_witnessed:
        return np.inf
    same_way = departures[nearest][own_direction] * np.sign(departures[shell][place])
    return max(_BEYOND_ANISOTROPY * anisotropy, _BEYOND_OWN_DIRECTION * same_way.max(initial=0))


def _darkest_at_higher_b(survey: Survey, shell: int, volume: int) -> float:
    """Of the volumes that differ from this one only in a higher b, or 0 if there is none."""
    shells = survey.shells
    is_alike = np.equal(shells.signals.waveform, shells.signals.waveform[shell])
    is_higher = shells.signals.b > _CLEARLY_HIGHER_B * shells.signals.b[shell]
    volumes = shells.volumes_of(is_alike & is_higher & (shells.series == shells.series[shell]))
    volumes = volumes[_may_be_alike(survey, volumes, volume)]
    return float(survey.sample.means[volumes].min()) if volumes.size else 0.0


def _odd_levels(survey: Survey, shell: int) -> Odd:
    volumes, adcs, s0 = survey.shells.volumes[shell], survey.adcs(shell), survey.s0[shell]
    unweighted = survey.unweighted(survey.shells.series[shell])
    floor = _AT_THE_FLOOR * survey.scatter(unweighted)
    expected = s0 * np.exp(-np.median(adcs) * survey.table.b[volumes])
    for place, (volume, signal) in enumerate(zip(volumes, survey.sample.means[volumes], strict=True)):
        if unweighted.size and signal > s0 and survey.differs(signal, s0, s0):
            yield volume, _BRIGHT
        elif shell not in survey.departures:
            at_higher_b = _darkest_at_higher_b(survey, shell, volume)
            if signal < at_higher_b / _FAR_DARKER and survey.differs(signal, at_higher_b, s0):
                yield volume, _NOISE
        elif survey.differs(signal, expected[place], s0):
            is_dark = signal < max(expected[place] / _FAR_DARKER, min(expected[place], floor))
            is_bright = signal > expected[place] * _FAR_BRIGHTER
            is_unexplained = abs(survey.departures[shell][place]) > _explained_by_anisotropy(
                survey, shell, place
            )
            # Even free water would leave this much.
            is_impossible = unweighted.size and survey.differs(
                signal, max(signal, s0 * np.exp(-_HIGHEST_ADC * survey.table.b[volume])), s0
            )
            if is_dark and (is_unexplained or is_impossible):
                yield volume, _NOISE
            elif is_bright and is_unexplained:
                yield volume, _BRIGHT


def _computed(survey: Survey, shell: int) -> Odd:
    """The volumes that follow, voxel by voxel, from the others of their shell."""
    volumes, unweighted = survey.shells.volumes[shell], survey.unweighted(survey.shells.series[shell])
    values = survey.sample.values[:, :VOXELS_TO_COMPARE]
    values = values[:, (values[np.append(volumes, unweighted)] > 0).all(axis=0)]
    if volumes.size <= FEWEST_FOR_MEDIAN or not unweighted.size or values.shape[1] < _FEWEST_TO_COMPARE:
        return
    own = values[volumes]
    logarithms = np.log(own)
    of_others = (logarithms.sum(axis=0) - logarithms) / (volumes.size - 1)

    # A trace image is their geometric mean, and so lacks the noise that a measurement would add.
    apart = np.median(abs(own - np.exp(of_others)), axis=1)
    noise = min(survey.scatter(unweighted), float(np.median(apart)))
    if noise > LEAST_SIGNAL * survey.s0[shell] and apart.min() < _WITHOUT_OWN_NOISE * noise:
        yield volumes[apart.argmin()], "is the geometric mean of the others of its shell, as a trace image is"

    adc = np.log(values[unweighted].mean(axis=0)) - of_others
    with np.errstate(all="ignore"):
        scores = [(each - each.mean(1, keepdims=True)) / each.std(1, keepdims=True) for each in (own, adc)]
    correlations = (scores[0] * scores[1]).mean(axis=1)
    *others, likest = np.argsort(correlations)
    if correlations[likest] > _LIKE_ADC and (correlations[others] < _UNLIKE_ADC).all():
        yield volumes[likest], "has the contrast of an ADC map"


def _check_series(survey: Survey) -> None:
    """Refuse a whole series that is dark and does not decay with b, beside one that has a signal."""
    shells = survey.shells
    for series in set(shells.series):
        own = shells.series == series
        is_dark = survey.medians[own].max() < _WEAK * survey.medians.max()
        is_flat = survey.medians[own].max() <= _FLAT * survey.medians[own].min()
        if is_dark and is_flat and survey.unweighted(series).size and shells.nominal[own].any():
            raise InputError(
                f"There is no signal in {survey.table.named(shells.volumes_of(own))}: they are dark, and do "
                "not decay with b. If they are a scan of the noise, leave out their image, or name them with "
                "--leave-out."
            )


def without_odd_volumes(table: VolumeTable, shells: Shells, sample: Sample) -> VolumeTable:
    """The table without the volumes that are no measurements of their b, and with a caution that names them.

    Raises:
        InputError: If volumes disagree and it is not clear which is wrong, or if too many are odd.
    """
    survey = Survey(table, shells, sample)
    if not survey.weighted:
        return table
    _check_series(survey)
    findings = [(volume, "holds no numbers") for volume in np.flatnonzero(sample.blank & table.used).tolist()]
    for series in set(shells.series):
        findings += _odd_unweighted(survey, series)
    for shell in survey.weighted:
        findings += [*_odd_levels(survey, shell), *_computed(survey, shell)]
    # The first finding of each volume stands.
    odd = dict(reversed(findings))
    if len(odd) > max(_MOST_ODD_SHARE * table.used.sum(), 2 * len(table.images)):
        raise InputError(
            f"The signals of {table.named(odd)} do not suit their b-values. Check that the b-table and the "
            "images are in one order. To fit them as they are, pass --leave-out none."
        )
    for reason in dict.fromkeys(odd.values()):
        volumes = [volume for volume in odd if odd[volume] == reason]
        table = table.with_caution(
            f"Left out {table.named(volumes)}: {'each' if volumes[1:] else 'it'} {reason}. "
            "--leave-out none keeps all volumes."
        )
    return table.without(odd)
