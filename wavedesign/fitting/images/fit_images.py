"""`fit_images`: one model, fitted to each voxel of a scan."""

import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from wavedesign._runtime import cluster
from wavedesign._runtime.threads import one_blas_thread
from wavedesign.core import PathLike, Protocol, units
from wavedesign.errors import InputError, warn
from wavedesign.fitting import measurements, notes
from wavedesign.fitting.comparison import check_comparable
from wavedesign.fitting.determinacy import undetermined_sentences
from wavedesign.fitting.fit import Fit, fit_one
from wavedesign.fitting.fitter import STATUSES, Fitter
from wavedesign.fitting.images.b_table import Sources, read_volumes
from wavedesign.fitting.images.image_order import by_series_number
from wavedesign.fitting.images.inputs import open_inputs
from wavedesign.fitting.images.maps import Maps, Scratch
from wavedesign.fitting.images.preferred import compare_maps
from wavedesign.fitting.images.preparation import Choices, LeaveOut, Prepared, check_measured, prepare
from wavedesign.fitting.images.sample import sample_of
from wavedesign.fitting.images.voxel_fits import VoxelFits, fit_voxels
from wavedesign.fitting.images.voxels import CHUNK, Voxels
from wavedesign.fitting.known_values import DEFAULT_MODEL, Fixed, as_planned, with_model_options
from wavedesign.fitting.model import BATCH
from wavedesign.formats.gather import gather
from wavedesign.formats.nifti import Image, chunks, open_image

_HIGHEST_ADC = 10.0
"""In µm²/ms. Free water at body temperature has 3."""

_LOW_B = 0.2
"""In ms/µm². A shell below it shows S₀ well enough."""


def _check_decay(voxels: Voxels, runs: Sequence[range]) -> None:
    """Refuse b-values that cannot be those of these images, before any long work."""
    signals, middle_first = (
        voxels.shells.signals,
        sorted(runs, key=lambda run: abs(2 * run.start - voxels.count)),
    )
    finite = (voxels.shell_means(run).means for run in middle_first)
    if (means := next((each for each in finite if each.size), None)) is None:
        raise InputError("No voxel has a signal above the noise, and a number in every volume.")
    mean, rates = means.mean(axis=0), []
    for series in set(voxels.shells.series):
        own = np.flatnonzero((voxels.shells.series == series) & (mean > 0))
        if own.size and np.ptp(signals.b[own]) > 0:
            low, high = own[signals.b[own].argmin()], own[signals.b[own].argmax()]
            rates.append(np.log(mean[low] / mean[high]) / (signals.b[high] - signals.b[low]))
    if rates and (adc := float(np.median(rates))) > _HIGHEST_ADC:
        raise InputError(
            f"The b-values are in the wrong unit: with b up to {signals.b.max():g} ms/µm², the signal's "
            f"decay would need a diffusivity of {adc:.3g} µm²/ms. 1000 s/mm² is 1 ms/µm²."
        )


def _opened(images: PathLike | Sequence[PathLike], order: str | None) -> list[Image]:
    listed = images if isinstance(images, Iterable) and not isinstance(images, str) else [images]
    if not (opened := [open_image(path) for path in listed]):
        raise InputError("There is no image to fit.")
    return by_series_number(opened) if order == "series" and len(opened) > 1 else opened


def _protocol(source: Protocol | PathLike | None) -> tuple[Protocol | None, Path | None]:
    """The waveforms, and their file if all are from one."""
    if source is None:
        return None, None
    protocol, files, _ = gather(source, "waveform1")
    paths = set(files.values())
    return protocol, paths.pop() if len(paths) == 1 else None


def _corrects_drift(value: str | bool | None) -> bool:
    if value is None or isinstance(value, bool):
        return value is not False
    return not units.is_off(value) and units.parse_choice("drift", value, ("auto", "none")) == "auto"


def _s0(value: units.Value | None) -> tuple[str | None, float | None]:
    """How the waveforms share S₀, and its value if that is given."""
    if value is None or any(units.is_word(value, word) for word in ("fit", "each", "shared")):
        return None if value is None else str(value).strip().lower(), None
    try:
        return "shared", float(units.parse("s0", value))
    except InputError:
        raise InputError(
            f"s0 must be one of fit, each, shared, or a positive number, but is '{value}'."
        ) from None


def _cautions(fitter: Fitter, found: VoxelFits, mean_fit: Fit) -> Iterator[str]:
    yield from undetermined_sentences(fitter.unknowns.undetermined)
    yield from notes.model_cautions(mean_fit, fitter.signals)
    yield from found.warnings
    if fitter.s0 is None and fitter.signals.b.min() > _LOW_B and found.mean_signal.max() <= 1:
        yield "There is no b = 0, so S₀ is fitted. If the images are already divided by it, give --s0 1."


def _notes(scan: Prepared) -> list[str]:
    sentences = [scan.drift.sentence]
    if scan.b_spread:
        widest = max(np.ptp(scan.table.b[volumes]) for volumes in scan.shells.volumes)
        sentences.append(
            f"Within a shell, b differs by up to {widest:.2g} ms/µm². The model is averaged over each "
            "shell's own b-values."
        )
    return sentences


def _settings(fitter: Fitter, voxels: Voxels, noise: Image | float | None) -> dict[str, Any]:
    """What the maps depend on, besides the files and the values that the model is told."""
    settings: dict[str, Any] = {} if voxels.mask else {"mask_threshold": float(voxels.threshold)}
    settings |= {"rician_correction": bool(voxels.corrected), "series": fitter.series}
    settings |= {"polynomial_error": fitter.model.error} if fitter.model.error else {}
    if np.isfinite(voxels.sigma).all():
        origin = noise.name if isinstance(noise, Image) else "given" if noise else "repeats"
        settings |= {"sigma": voxels.sigma.tolist(), "sigma_from": origin}
    settings["shells"] = [
        {key: row[key] for key in row if key != "signal"} | {"volumes": members.tolist()}
        for row, members in zip(fitter.signals.rows(), voxels.shells.volumes, strict=True)
    ]
    return settings


@with_model_options
def fit_images(
    images: PathLike | Sequence[PathLike],
    *,
    volumes: PathLike | None = None,
    protocol: Protocol | PathLike | None = None,
    bval: PathLike | None = None,
    bvec: PathLike | None = None,
    delta: PathLike | None = None,
    small_delta: float | None = None,
    mask: PathLike | None = None,
    sigma: float | PathLike | None = None,
    s0: float | str | None = None,
    waveforms: str | Sequence[str] | None = None,
    order: str | None = None,
    leave_out: LeaveOut = None,
    drift: str | bool = "auto",
    model: str | Sequence[str] = DEFAULT_MODEL,
    fix: Fixed = None,
    output: PathLike | None = None,
    scheduler: object = None,
    progress: Callable[[int, int], None] | None = None,
    before_fit: Callable[[list[dict[str, Any]], list[str]], None] | None = None,
    **options: Any,
) -> Maps:
    """Fit a model to each voxel of NIfTI images, after averaging each shell over its directions.

    Args:
        images: One file, or several that are joined in order.
        volumes: A table with a row for each volume: the one that `export` wrote, or one of pulse timings.
        protocol: The waveforms. A planned one says all that the fit needs. Else, without `volumes`, each
            image holds one of them, or a lone image all in turn.
        bval: Without `volumes`: FSL's file of b-values in s/mm². By default, the one beside each image.
        bvec: Likewise for the directions, which tell repeats, and volumes that the scanner computed.
        delta: For pairs of pulses, in place of `volumes` and `protocol`: a file with each volume's Δ in ms,
            as graymatter_swissknife takes it. By default, the ``.delta`` file beside the ``.bval``.
        small_delta: With `delta`: the width δ of the pulses, in ms.
        mask: An image that is above 0 where to fit. By default, where the signal at b = 0 is clear.
        sigma: The noise's standard deviation in one volume, for the Rician correction: a number, a map, or
            ``"none"`` for no correction. By default it is estimated from repeated volumes.
        s0: ``shared`` for one S₀, or ``each`` for one for each waveform. By default waveforms share one
            only if they are in one image, and the table gives them one TE or they lack a b = 0 of their own.
            A number, such as 1 for images that are divided by b = 0, is taken as known.
        waveforms: With `protocol` and no `volumes`: the waveform that each image holds, or ``"all"`` for
            images that each hold a whole run. By default the images hold the waveforms in order, and are
            refused if their names or sidecars contradict that.
        order: ``"given"`` takes the images in their order whatever their names say, and ``"series"`` sorts
            them by their series numbers.
        leave_out: Volumes not to use, counted from 1 through the joined images. ADC maps, trace images and
            volumes of pure noise are left out too, unless this is ``"none"``.
        drift: ``"auto"`` corrects the drift that the volumes at b = 0 show, and ``"none"`` leaves it.
        model: Any model of `fit`. Of several, the maps are those of the one that most voxels prefer.
        fix: As for `fit`.
        output: A folder for the maps, their record and the report.
        scheduler: The address of a Dask scheduler, or a Dask cluster or client, to fit the chunks on.
        progress: Called with the chunks done and their total.
        before_fit: Called with the `matches` and the `notes` of the maps, before the long work starts.
        **options: The model's own, as for `fit`.

    Raises:
        InputError: If the table, the mask and the images do not belong together, or a file is damaged.

    Examples:
        >>> import nibabel, numpy as np
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> signals = wd.simulate(protocol, wd.Lattice(diameter=5, k=5), engine="bloch-torrey")
        >>> signals.save("volumes.csv")
        >>> voxels = np.tile(signals.signal, (2, 2, 1, 1))
        >>> nibabel.save(nibabel.Nifti1Image(voxels, np.eye(4)), "dwi.nii")
        >>> maps = wd.fit_images("dwi.nii", volumes="volumes.csv", sigma="none", output="maps")
        >>> round(float(nibabel.load("maps/diameter.nii.gz").get_fdata().mean()))
        5
    """
    played, scheme = _protocol(protocol)
    (kinds, knowns), (sharing, given_s0) = as_planned(played, model, options, fix), _s0(s0)
    order = None if order is None else units.parse_choice("order", order, ("given", "series"))
    if order == "series" and waveforms is not None:
        raise InputError("waveforms names the images in the order that they are given. Leave out order.")
    choices = Choices(sharing, order == "given", leave_out, _corrects_drift(drift))
    opened = _opened(images, order)
    check_measured(opened, choices)
    inputs, grid = open_inputs(opened, mask, sigma), opened[0]
    if output is not None:
        inputs.check_output(output)
    sources = Sources(volumes, played, bval, bvec, delta, small_delta, waveforms, scheme)
    left_out = choices.left_out(sum(image.volumes for image in opened))
    table = read_volumes(sources, opened, measurements.wants_waveforms(kinds), left_out)

    runs, finished = list(chunks(grid.voxels, CHUNK)), itertools.count(1)

    def advance() -> None:
        if progress:
            progress(next(finished), len(runs) * len(kinds))

    with ExitStack() as stack:
        packed = Scratch(grid)
        stack.callback(packed.remove)
        ready = inputs.unpacked(packed.folder)
        scan = prepare(table, sample_of(ready.images, ready.mask, table.b), sources, choices)
        matches, remarks = scan.matches(given_s0 is not None), _notes(scan)
        if before_fit:
            before_fit(matches, remarks)
        for caution in scan.cautions:
            warn(caution)
        signals = measurements.as_signals(scan.shells.signals, None, kinds)
        voxels = Voxels(ready.images, scan.shells, ready.mask, ready.sigma, scan.drift.gains)
        _check_decay(voxels, runs)
        client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
        stack.enter_context(one_blas_thread())
        fitters = [
            Fitter(kind, signals, "image", known, given_s0, b_spread=scan.b_spread)
            for kind, known in zip(kinds, knowns, strict=True)
        ]
        check_comparable(fitters, noise_is_known=bool((voxels.sigma > 0).all()))
        fits = [
            fit_voxels(each, voxels, Scratch(grid), runs, client, with_bic=len(kinds) > 1, advance=advance)
            for each in fitters
        ]

    best, comparison = compare_maps(fitters, fits) if len(kinds) > 1 else (0, [])
    fitter, found = fitters[best], fits[best]
    mean_fit = fit_one(fitter, replace(signals, signal=found.mean_signal), BATCH).fit
    cautions = [*_cautions(fitter, found, mean_fit), *voxels.cautions]
    if inputs.sigma is None and not voxels.corrected:
        cautions.append("No volume is repeated, so the noise is unknown and its floor stays. Give --sigma.")
    for caution in cautions:
        warn(caution)
    settings = {
        "images": [each.name for each in opened],
        "shape": list(grid.shape),
        "model": fitter.kind.name,
    }
    paths = {
        "volumes": volumes,
        "protocol": protocol,
        "bval": bval,
        "bvec": bvec,
        "delta": delta,
        "mask": mask,
    }
    settings |= {name: str(path) for name, path in paths.items() if isinstance(path, str | os.PathLike)}
    if (unused := np.flatnonzero(~scan.table.used)).size:
        settings["leave_out"] = (unused + 1).tolist()
    settings |= dict(mean_fit.assumed) | _settings(fitter, voxels, inputs.sigma)
    measured = [name for name in found.scratch.names if name not in ("status", "preferred")]
    medians = {name: found.scratch.median(name, found.fitted) for name in measured}
    statuses = dict(zip(STATUSES, found.statuses.tolist(), strict=True))
    maps = Maps(
        settings,
        statuses,
        medians,
        mean_fit,
        [*scan.cautions, *cautions],
        found.scratch,
        comparison=comparison,
        matches=matches,
        drift=scan.drift.as_dict(),
        dropped=found.dropped,
        notes=remarks,
    )
    if output is not None:
        maps.save(output)
    return maps
