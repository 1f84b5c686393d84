"""`validate`: from a user's request to the points of a sweep, and from their findings to a verdict."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wavedesign._runtime import files
from wavedesign.core import PathLike, Protocol, Signals, units
from wavedesign.errors import InputError, warn
from wavedesign.fitting.models.known_models import MODELS, model_kind, model_kinds
from wavedesign.fitting.notes import mixed_shapes
from wavedesign.formats.gather import Source
from wavedesign.simulation.geometries.known_geometries import GEOMETRIES, TISSUES, substrate_class
from wavedesign.simulation.simulate import WALKERS, Engine, stored_share, tabulate
from wavedesign.simulation.substrate import Substrate, make_substrate
from wavedesign.simulation.walk.orientation import parse_orientation
from wavedesign.validation.criteria import Criteria, grid_names
from wavedesign.validation.named_protocols import named_protocols
from wavedesign.validation.point import Analysis, Findings, Point, echo_times, fingerprint
from wavedesign.validation.statistics import complete
from wavedesign.validation.stored_points import PointStore
from wavedesign.validation.sweep import sweep
from wavedesign.validation.validation import NAMES, Validation, case_labels
from wavedesign.validation.verdict import ResultGrid, noise_warning, verdict

_SIZES, _RATES = units.Default("2:20"), units.Default("0:20:5")
"""The grid of cells. Another geometry has its own."""


def _tissues(geometry: str, **values: units.Values | None) -> list[Substrate]:
    """One for each point of the grid. The two values that the geometry varies may be lists."""
    if units.parse_choice("geometry", geometry, GEOMETRIES) not in TISSUES:
        raise InputError(
            f"The geometry '{geometry}' has no exchange to fit. Validate on {' or '.join(TISSUES)}, "
            "which have water on both sides of the membranes."
        )
    given = {name: value for name, value in values.items() if not isinstance(value, units.Default | None)}
    axes = {
        axis.name: sorted(set(units.parse_list(axis.name, given.pop(axis.name, axis.default))))
        for axis in substrate_class(geometry)._grid
    }
    if (count := math.prod(map(len, axes.values()))) > units.MAX_TARGETS:
        raise InputError(
            f"The grid has {count:,} points, and the limit is {units.MAX_TARGETS:,}. Use larger steps."
        )
    points = (dict(zip(axes, point, strict=True)) for point in itertools.product(*axes.values()))
    return [make_substrate(geometry, **point, **given) for point in points]


def _analyses(
    model: str | Sequence[str], draws: int | None, s0: str, fit_tissue: bool, seed: int, **noise: float | None
) -> list[Analysis]:
    """One for each model."""
    kinds = model_kinds(model)
    if fit_tissue and not any(kind.fits_tissue for kind in kinds):
        able = " or ".join(name for name in MODELS if model_kind(name).fits_tissue)
        raise InputError(
            f"Only the model {able} can fit the fraction and the diffusivity, and {model} cannot."
        )
    if draws is None:
        draws = 200 if fit_tissue else 1000
    t1, t2 = (None if noise[name] is None else float(units.parse(name, noise[name])) for name in ("t1", "t2"))
    snr, count = (
        float(units.parse("snr", noise["snr"])),
        units.parse_count("draws", draws, least=10, most=10**6),
    )
    known = "fit" if units.parse_choice("s0", s0, ("known", "fit")) == "fit" else 1.0
    return [
        Analysis(kind.name, snr, t2, count, known, bool(fit_tissue) and kind.fits_tissue, seed, t1)
        for kind in kinds
    ]


def _check(
    name: str, protocol: Protocol, tissues: list[Substrate], engine: Engine, analyses: list[Analysis]
) -> None:
    """Refuse, before any long work, what would fail or mean nothing."""
    analysis = analyses[0]
    if (snr := analysis.snr * analysis.signal_left(protocol).min()) < 1:
        raise InputError(
            f"The SNR of '{name}' is {snr:.2g} at a TE of {echo_times(protocol).max():g} ms, so there is no "
            "signal to fit. Check snr, t1 and t2."
        )
    if analysis.t1 and (stored_share(protocol, None) == 1).all():
        warn(f"t1 has no effect on '{name}', since none of its waveforms is known to be a stimulated echo.")
    measured = tabulate(protocol, np.ones(len(protocol.measurements)))
    for caution in {text for each in analyses for text in mixed_shapes(model_kind(each.model), measured)}:
        warn(f"{name}: {caution}")
    # The smallest cells and the fastest exchange need the shortest steps.
    first = tissues[0]._grid[0].name
    lowest = [each for each in tissues if getattr(each, first) == getattr(tissues[0], first)]
    for tissue in (lowest[-1], tissues[-1]):
        engine.check(protocol, tissue)


def _try_fit(name: str, point: Point) -> None:
    """Refuse measurements that determine nothing. This also prepares the model once for all threads."""
    b = np.array([measurement.b for measurement in point.protocol.measurements])
    try:
        point.analysis.fit(point.protocol, point.tissue, 0.7 + 0.3 * np.exp(-0.7 * b[None]))
    except InputError as error:
        raise InputError(f"'{name}' cannot be fitted. {error}") from error


def _of_all(progress: Callable[[int, int], None], turn: int, turns: int, done: int, total: int) -> None:
    progress(turn * total + done, turns * total)


def _better_model(
    points: Sequence[Point], found: Sequence[Findings], grid: ResultGrid, criteria: Criteria
) -> list[str]:
    """If a model fails at most points, how the one that is made for the tissue does on the same signals."""
    first, right, name = points[0], int(criteria.passes(grid).sum()), points[0].tissue._model
    if first.analysis.model == name or 2 * right > len(points):
        return []
    values = np.array([each.signals["signal"] for each in found if each.signals])
    try:
        fits = replace(first.analysis, model=name, fit_tissue=False).fit(first.protocol, first.tissue, values)
    except InputError:
        return []
    within = {}
    for axis in criteria.judged:
        truth = grid[axis.name].ravel()
        within[f"{axis.name}_ok"] = abs(fits.parameters[axis.name] - truth) <= criteria.bound(axis, truth)
    if (better := int(criteria.passes(within).sum())) <= right:
        return []
    return [
        f"The model {name} does better: given the tissue's other values, its fits to the same noise-free "
        f"signals are within {criteria.bounds} at {better} of {len(points)} points, against {right}. "
        + "Cells in tissue lie on no lattice, so for those use the model cells. " * (name == "lattice")
        + f"Compare them with --model {first.analysis.model},{name}."
    ]


def _summarize(
    cases: Mapping[tuple[str, str], tuple[list[Point], list[Findings]]], settings: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], dict[str, list[str]], list[Signals]]:
    """The rows, the verdicts and the signals, from the grid of each protocol and model."""
    protocols, models = (list(dict.fromkeys(each)) for each in zip(*cases, strict=True))
    labels, shared = case_labels(protocols, models), Criteria.of(settings, *models)
    results, verdicts, signals, scores = [], {}, [], {}
    for label, (name, model) in labels.items():
        (points, found), own, criteria = cases[name, model], [], Criteria.of(settings, model)
        for point, (simulated, fits) in zip(points, found, strict=True):
            assert simulated and fits
            truth = point.tissue.settings()
            truth["k_realized"] = truth["k"] if simulated["k_realized"] is None else simulated["k_realized"]
            own.append({"protocol": name} | truth | fits)
            values = (np.array(simulated[column]) for column in ("signal", "stderr"))
            signals.append(tabulate(point.protocol, *values, settings=truth | point.engine.settings()))
        is_linear = all(each.g.ndim == 1 for each in points[0].protocol.waveforms.values())
        has_solver = points[0].tissue.geometry == "lattice" and is_linear
        remedy = (
            "Four times the walkers halve it" + ", and the engine bloch-torrey has none" * has_solver + "."
        )
        grid = ResultGrid(complete(own, criteria), grid_names(settings))
        results += [
            {"protocol": name} | ({"model": model} if models[1:] else {}) | dict(row) for row in grid.rows
        ]
        verdicts[label] = verdict(grid, criteria, (found[0].fits or {})["undetermined"], remedy)
        scores[name, model] = int(shared.passes(grid).sum())
        if not models[1:]:
            verdicts[label][1:1] = _better_model(points, found, grid, criteria)
        for sentence in noise_warning(grid, criteria, remedy):
            warn(f"{label}: {sentence}" if len(cases) > 1 else sentence)
    for label, (name, model) in labels.items():
        if scores[name, best := max(models, key=lambda each: scores[name, each])] > scores[name, model]:
            counts = f"{scores[name, best]} of {len(points)} points, against {scores[name, model]}"
            verdicts[label].insert(
                1, f"The model {best} does better: it is within {shared.bounds} at {counts}."
            )
    return results, verdicts, signals


def validate(
    source: Source,
    *,
    diameter: units.Values = _SIZES,
    k: units.Values = _RATES,
    snr: float = 200,
    t2: float | None = None,
    t1: float | None = None,
    orientation: str | Sequence[float] | None = None,
    b: units.Values | None = None,
    geometry: str = "lattice",
    fraction: units.Values | None = None,
    diffusivity: float | None = None,
    diffusivity_out: float | None = None,
    spread: float | None = None,
    engine: str = "montecarlo",
    walkers: int = WALKERS,
    model: str | Sequence[str] = "cumulant",
    s0: str = "known",
    fit_tissue: bool = False,
    draws: int | None = None,
    diameter_tolerance: float = 0.1,
    k_tolerance: float = 0.2,
    fraction_tolerance: float = 0.1,
    seed: int = 0,
    output: PathLike | None = None,
    scheduler: object = None,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Validation:
    """Find the cell sizes and exchange rates for which a protocol gives the right answer.

    At each point of a grid it simulates the signals, and fits them as they are and under Rician noise.

    Args:
        source: A protocol, its folder, or waveforms. To compare protocols, a list of them, or a
            dictionary of them by name.
        diameter: The grid's sizes in µm: numbers, or text such as ``"2:20"`` or ``"4,8"``.
        k: The grid's exchange rates in s⁻¹, likewise. For ``neurites`` the default is 10 to 100.
        snr: Of one acquisition at b = 0. With `t1` or `t2`, it is the SNR before any decay.
        t2: In ms. The signal falls by exp(−TE/T₂). The longest waveform stands for an unknown TE.
        t1: In ms. A stimulated echo's falls by exp(−mixing/T₁), and with either also by half.
        orientation: Of the cylinders, as for `simulate`.
        b: b-values in ms/µm², which replace each protocol's measurements.
        geometry: ``lattice``, or ``packed`` or ``spheres``, whose `diameter` is the volume-weighted mean.
            Or ``neurites``, which have no size, so that their grid varies the fraction and k.
        fraction: The share of the water in cells. Default 0.7, or 0.5 for ``spheres``. For ``neurites`` it is
            a list, by default from 0.2 to 0.6.
        diffusivity: In µm²/ms. Default 1.2, or 2.5 in neurites.
        diffusivity_out: Between the cells, in µm²/ms. By default as inside, or 1 around neurites.
        spread: For packed cells, the diameters' standard deviation over their mean. Default 0.25.
        engine: ``montecarlo`` or ``bloch-torrey``.
        walkers: Of the random walk, at each point.
        model: Any model of `fit`, or several to compare on the same signals. Each knows the tissue.
        s0: ``known``, as in the paper, or ``fit``. Each TE and mixing time has its own, fitted.
        fit_tissue: Have the models that can do so fit the fraction and the diffusivities too.
        draws: Noisy fits at each point. Default 1000, or 200 with `fit_tissue`.
        diameter_tolerance: The bias that the verdict accepts, as a share of the true diameter.
        k_tolerance: Likewise for k. A bias of 1 s⁻¹ is always accepted.
        fraction_tolerance: Likewise for the fraction of neurites.
        seed: Of the walk and the noise.
        output: A folder for the report and the tables. Each point is saved there as it ends, and a later
            run with the same settings takes it up.
        scheduler: The address of a Dask scheduler, or a Dask cluster or client, to run the points on.
        reading: The options of `load`, for files that leave their units or timing open.
        progress: Called with the points done and their total.

    Raises:
        InputError: If a tissue of the grid is impossible, a protocol can determine nothing that the
            model is for, or the scheduler cannot be reached.

    Examples:
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> found = wd.validate(protocol, diameter=[5, 15], k=0, engine="bloch-torrey")
        >>> [(row["diameter"], row["diameter_ok"]) for row in found.results]
        [(5.0, True), (15.0, False)]
    """
    chosen = Engine(engine, walkers, seed, parse_orientation(orientation))
    analyses = _analyses(model, draws, s0, fit_tissue, chosen.seed, snr=snr, t1=t1, t2=t2)
    given = {"diameter": diameter_tolerance, "k": k_tolerance, "fraction": fraction_tolerance}
    shares = {
        name: float(units.parse(f"{name}_tolerance", share, zero=False)) for name, share in given.items()
    }
    tissues = _tissues(
        geometry,
        diameter=diameter,
        k=k,
        fraction=fraction,
        diffusivity=diffusivity,
        diffusivity_out=diffusivity_out,
        spread=spread,
    )
    store = None
    if output is not None:
        files.check_output(output, folder=True)
        for name in NAMES:
            files.check_output(Path(output) / name)
        store = PointStore(Path(output) / "points")
    protocols = named_protocols(source, b, reading or {}, isinstance(chosen.orientation, tuple))
    for name, protocol in protocols.items():
        _check(name, protocol, tissues, chosen, analyses)
    chosen = chosen.for_substrate(tissues[0])
    digests = {name: fingerprint(protocol) for name, protocol in protocols.items()}

    cases, found, resumed, size = {}, [Findings()] * (len(protocols) * len(tissues)), 0, len(tissues)
    for turn, analysis in enumerate(analyses):
        points = [
            Point(protocols[name], digests[name], tissue, chosen, analysis)
            for name in protocols
            for tissue in tissues
        ]
        saved = [store.recall(point) if store else Findings() for point in points]
        # Each model takes over the signals of the one before.
        found = [
            now._replace(signals=last.signals or now.signals) for now, last in zip(saved, found, strict=True)
        ]
        resumed += sum(None not in findings for findings in found)
        # Such a model is slow to prepare, which is wasted if the fits run elsewhere.
        if any(None in each for each in found) and (
            scheduler is None or not model_kind(analysis.model).fits_tissue
        ):
            for name, point in zip(protocols, points[::size], strict=True):
                _try_fit(name, point)
        found = sweep(
            points, found, store, scheduler, progress and partial(_of_all, progress, turn, len(analyses))
        )
        for place, name in enumerate(protocols):
            cases[name, analysis.model] = points[place * size :][:size], found[place * size :][:size]

    settings = tissues[0].settings() | chosen.settings() | analysis.settings()
    varied = grid_names(settings)
    settings |= {name: sorted({float(getattr(each, name)) for each in tissues}) for name in varied}
    settings |= {"model": ",".join(each.model for each in analyses), "fit_tissue": bool(fit_tissue)}
    settings |= {f"{name}_tolerance": shares[name] for name in varied}
    results, verdicts, signals = _summarize(cases, settings)
    settings |= {"s0": "fit" if analysis.s0 == "fit" or any(each.series for each in signals) else "known"}
    result = Validation(results, verdicts, signals, protocols, settings, resumed)
    if output is not None:
        result.save(output)
    return result
