"""`plan`: from a physicist's question to the best scan, and how well it will do."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from wavedesign._runtime import files
from wavedesign._runtime.threads import one_blas_thread
from wavedesign.core import PathLike, units
from wavedesign.errors import InfeasibleError, InputError, warn
from wavedesign.fitting.determinacy import undetermined_sentences
from wavedesign.fitting.known_values import Fixed
from wavedesign.formats.gather import Source
from wavedesign.metrics.analyze import analyze
from wavedesign.optimizer.keywords import SharedKeywords, shows_keywords
from wavedesign.optimizer.limits import with_scanner
from wavedesign.planning import search
from wavedesign.planning.acquisition import Acquisition
from wavedesign.planning.assembly import Assembled, assemble
from wavedesign.planning.assessment import Assessment
from wavedesign.planning.compared import Compared, compared_protocols
from wavedesign.planning.request import Request
from wavedesign.planning.result import Plan
from wavedesign.planning.study import Study
from wavedesign.planning.verdict import summary_of, time_factor, verdict

_ASSESSMENT_STEPS = 4
"""The weight of each scan's noisy fits in the progress."""


class PlanKeywords(SharedKeywords, total=False):
    """With the usual values of a tissue. A model's further parameters and options are keywords too."""

    diameter: units.Values | None
    k: units.Values | None
    exchange_time: units.Values | None
    lifetime: units.Values | None
    fraction: units.Values | None
    diffusivity: units.Values | None
    diffusivity_out: units.Values | None
    cell: str | None
    spread: units.Value | None


def _measurements(scan: Assembled, assessment: Assessment) -> list[dict[str, Any]]:
    described = {}
    for name, waveform in scan.protocol.waveforms.items():
        found = analyze(waveform)
        b_delta = 1.0 if found.b_delta is None else round(found.b_delta, 3) + 0.0
        described[name] = {"gamma": found.gamma, "tau": found.tau, "b_delta": b_delta}
        described[name] |= scan.pulses.get(name, {})
    rows = []
    for each, is_test, snr in zip(scan.protocol.measurements, scan.is_test, assessment.snr, strict=True):
        timeline = scan.protocol.waveforms[each.waveform].timeline
        row = {"waveform": each.waveform, "b": float(each.b), "volumes": each.volumes}
        row |= {"mixing": timeline.mixing if timeline else 0.0, "snr": float(snr), "test": is_test}
        rows.append(row | (described[each.waveform] if each.b else {}))
    return rows


def _against_te(outcome: search.Outcome, acquisition: Acquisition) -> Iterator[dict[str, Any]]:
    """In the same minutes, with shares in place of whole volumes."""
    for waveforms, tried in (("pairs", outcome.pairs), ("designed", outcome.designed)):
        best = {each.pool.te: each for each in sorted(tried, key=lambda each: -each.loss)}
        for te, found in sorted(best.items()):
            if (volumes := acquisition.volumes(found.tr)) >= 1 and found.is_determined:
                yield {"te": te, "tr": found.tr, "waveforms": waveforms, "sd": found.relative_error(volumes)}


def _assessed(scan: Assembled, study: Study, acquisition: Acquisition) -> Assessment:
    """Raises `InfeasibleError` if the fit of this scan would leave a wanted result undetermined."""
    protocol = scan.protocol
    timelines = [protocol.waveforms[each.waveform].timeline for each in protocol.measurements]
    echoes = [(scan.te, each.mixing if each else 0.0) for each in timelines]
    counts = np.array([each.volumes for each in protocol.measurements], float)
    assessment = Assessment.of(study, acquisition, protocol, counts, echoes, scan.tr)
    try:
        lost = {
            name: why for name, why in assessment.fitter.unknowns.undetermined.items() if name in study.wanted
        }
        cause = " ".join(undetermined_sentences(lost))
    except InputError as error:
        cause = str(error)
    if cause:
        raise InfeasibleError(f"Within these limits, no scan was found that gives what is wanted. {cause}")
    return assessment


def _model_notes(assessment: Assessment) -> list[str]:
    """What the model itself would say of a fit to these tissues."""
    study, constants = assessment.study, assessment.study.constants(assessment.signals)
    notes: dict[str, None] = {}
    for tissue in study.searched.tissues:
        values = {
            **study.known.values,
            **{name: study.value_of(name, tissue, constants) for name in study.results},
        }
        notes |= dict.fromkeys(study.kind.cautions(values, assessment.signals))
    return list(notes)


def _comparison(
    other: Compared, summary: Mapping[str, Any], minutes: float, region: int, seed: int
) -> dict[str, Any]:
    precision = other.assessment.precision(region, seed)
    theirs = summary_of(precision, list(summary), minutes)
    row = {"name": other.name, "te": other.te, "tr": other.tr, "volumes": other.volumes}
    return row | {
        "time_factor": time_factor(summary, theirs),
        "summary": theirs,
        "precision": precision,
        "notes": other.notes,
    }


def _planned(request: Request, others: Sequence[Compared], advance: Callable[[], None]) -> Plan:
    study, acquisition, region = request.study, request.acquisition, request.region
    outcome = search.Search(request, advance).run()
    settings = request.settings(outcome.best.pool.te)
    scan = assemble(outcome.best, acquisition, settings | {"fit": study.fit_request()})
    advance()
    assessment = _assessed(scan, study, acquisition)
    precision = assessment.precision(region, request.seed)
    summary = summary_of(precision, study.wanted, scan.minutes)
    bias = list(assessment.biases())
    comparison = []
    for other in others:
        for _ in range(_ASSESSMENT_STEPS):
            advance()
        comparison.append(_comparison(other, summary, scan.minutes, region, request.seed))

    cautions = [*request.cautions, *scan.warnings, *_model_notes(assessment)]
    if assessment.fitter.spare < 1:
        cautions.append(
            "The scan is too short for a shell that tests the model, so its residuals cannot show a wrong "
            "one."
        )
    for caution in cautions:
        warn(caution)
    notes = [*cautions, *study.notes, *request.notes]
    return Plan(
        protocol=replace(scan.protocol, notes=tuple(notes)),
        te=scan.te,
        tr=scan.tr,
        minutes=scan.minutes,
        measurements=_measurements(scan, assessment),
        precision=precision,
        summary=summary,
        verdict=list(verdict(summary, scan.minutes, region, comparison)),
        test_cost=scan.test_cost,
        bias=bias,
        against_te=list(_against_te(outcome, acquisition)),
        comparison=comparison,
        settings=settings,
        notes=notes,
    )


@shows_keywords
def plan(
    tissue: str | None = None,
    *,
    model: str | None = None,
    for_: str | Sequence[str] | None = None,
    minutes: float = 15,
    snr: float | None = None,
    snr_te: float = 0,
    t1: float | None = None,
    t2: float | None = None,
    te: float | None = None,
    tr: float | None = None,
    b: float | None = None,
    family: str | None = None,
    mixing: units.Values | None = None,
    fix: Fixed = None,
    region: int = 100,
    compare: Source | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    progress: Callable[[int, int], None] | None = None,
    **values: Unpack[PlanKeywords],
) -> Plan:
    """The scan that measures a tissue most precisely on a scanner in some minutes, and how well it will do.

    It chooses TE, TR, the waveforms, their b-values and the volumes of each, to minimize the Cramér–Rao bound
    of the wanted results (Alexander, Magn Reson Med 2008), over all the tissues that the values describe.

    Args:
        tissue: ``gray-matter`` or ``tumor``, which gives the model, its values, `for_`, `t1` and `t2`.
        model: Any model of `fit`.
        for_: The results to plan for, such as ``"k"``. By default those that the model is for.
        minutes: The longest that the whole run may last.
        snr: Of one volume at b = 0, as a fully relaxed spin echo at `snr_te`.
        snr_te: The echo time at which that SNR was measured, in ms.
        t1: In ms. With it the plan counts saturation, chooses TR, and considers stimulated echoes.
        t2: In ms.
        te: The echo time in ms, if it is not to be chosen.
        tr: Likewise the repetition time.
        b: The highest b-value, in ms/µm². By default 10, or 5 for the models that expand in b.
        family: ``sde`` for pairs of pulses alone, or another family of `design` to try besides them. By
            default free waveforms are tried where the model has a use for them.
        mixing: The mixing times to choose among, in ms, with 0 for a spin echo.
        fix: Parameters that the fit will hold, as in `fit`.
        region: The number of voxels in a region, for its precision.
        compare: Other protocols, to be judged in the same minutes: a folder, a scheme or a table of pulse
            timings, or a list or a dictionary of those.
        seed: Of the designs and of the noise.
        output: A folder for the protocol and the report.
        progress: Called with the steps done and their total.
        **values: The model's parameters, each one value or a list, such as ``k=[20, 50]``, and its options. A
            rate may be given as ``exchange_time`` or ``lifetime``. The rest are the scanner, the limits and
            the imaging, as for `design`. With `excitation` and `readout_lead` and no imaging, the sequence is
            your own, and takes one volume for each TR.

    Raises:
        InputError: If a value or a combination of them is invalid.
        InfeasibleError: If the minutes are too few, or no waveform keeps the limits.

    Examples:
        >>> import wavedesign as wd
        >>> sequence = {"excitation": 3, "pause": 8, "readout_lead": 12}
        >>> study = wd.plan("gray-matter", scanner="prisma", snr=100, snr_te=100, output="study", **sequence)
        >>> round(study.minutes), study.summary["k"]["usable"]
        (15, True)
    """
    study = {"tissue": tissue, "model": model, "for_": for_, "fix": fix, "region": region, "seed": seed}
    signal = {"snr": snr, "snr_te": snr_te, "t1": t1, "t2": t2}
    scan = {"minutes": minutes, "te": te, "tr": tr, "b": b, "family": family, "mixing": mixing}
    # A `Limits` among the values may bring an echo time or relaxation times of its own.
    request = Request.of(study | signal | scan | with_scanner(values))
    if output is not None:
        files.check_output(output, folder=True)

    with one_blas_thread():
        others = list(compared_protocols(compare, request.study, request.acquisition)) if compare else []
        total, done = search.STEPS + _ASSESSMENT_STEPS * (1 + len(others)), itertools.count(1)

        def advance() -> None:
            if progress:
                progress(min(next(done), total - 1), total)

        result = _planned(request, others, advance)
    if output is not None:
        result.save(output)
    if progress:
        progress(total, total)
    return result
