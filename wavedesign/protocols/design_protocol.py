"""`design_protocol`: from a request to four waveforms and their measurements."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count
from typing import Unpack

from wavedesign import families
from wavedesign.core import Protocol, Region, units
from wavedesign.core.protocol import measurements_at
from wavedesign.errors import InfeasibleError, InputError, warn
from wavedesign.optimizer.constraints.known_limits import OPTIONS
from wavedesign.optimizer.design import design_for
from wavedesign.optimizer.finish import Design, finish
from wavedesign.optimizer.keywords import TimedKeywords, shows_keywords
from wavedesign.optimizer.limits import SHORTEST, Limits
from wavedesign.optimizer.most_signal import shared_most_signal
from wavedesign.optimizer.solve import solve
from wavedesign.optimizer.target import FREE, Target
from wavedesign.optimizer.user_functions import with_scales
from wavedesign.protocols.cross import EDGE_POINTS, shared_cross, widest_cross
from wavedesign.protocols.edge import Frontier, Reached
from wavedesign.protocols.matching import matched_pair
from wavedesign.protocols.precision.optimizing import optimize_precision
from wavedesign.protocols.preset import preset as published
from wavedesign.protocols.protocol_request import ProtocolRequest
from wavedesign.protocols.space import Progress, fixed_family_keywords, free_region


@shows_keywords
def design_protocol(
    b: units.Values | None = None,
    *,
    family: str = FREE,
    points: Iterable[units.Values] | None = None,
    preset: str | None = None,
    match_sizes: units.Values | None = None,
    optimize: str | None = None,
    diameter: units.Values | None = None,
    k: units.Values | None = None,
    snr: units.Value | None = None,
    measurements: units.Value | None = None,
    fraction: units.Value | None = None,
    diffusivity: units.Value | None = None,
    seed: int = 0,
    shapes: str | Iterable[str] | None = None,
    most_signal: bool = False,
    progress: Progress | None = None,
    mixing: units.Values | None = None,
    **keywords: Unpack[TimedKeywords],
) -> Protocol:
    """A protocol that tells restriction from exchange: by default, the widest cross.

    Waveforms 1 and 3 share Vω, and 2 and 4 share Γ. The Γ arm runs from the shortest Γ that can be
    reached to the far edge of the region, and the Vω arm is the longest one that meets it.

    Args:
        b: The highest b in ms/µm², measured at 0 and five even steps, or a list of the b-values.
            The default is 5.
        family: ``fwf``, or a fixed family, for which four points far apart on its hull are taken.
        points: Your own (Γ, τ) pairs in ms, in place of the cross.
        preset: The name of a published protocol, in place of a design.
        match_sizes: The smallest and largest diameter in µm, as a pair or as ``"4:20"``. Waveforms 1
            and 3 then give the same restricted ADC in cylinders of all those sizes.
        optimize: ``"precision"`` chooses the waveforms, b-values and repeats that minimize the
            Cramér–Rao bound of d and k.
        diameter: For `optimize`, the expected sizes in µm.
        k: For `optimize`, the expected exchange rates in s⁻¹.
        snr: For `optimize`, the SNR of one measurement at b = 0.
        measurements: For `optimize`, how many measurements with b > 0 to spend.
        fraction: For `optimize`, the expected intracellular fraction. The default is 0.7.
        diffusivity: For `optimize` and `match_sizes`, in µm²/ms. The default is 1.2.
        seed: Seeds the starts of the searches.
        shapes: Such as ``"linear,spherical"``: every point in each, at the same Γ, Vω, b and TE.
        most_signal: With `points`, `t1` and `t2`: choose the TE that all share, and each one's mixing
            time, so that the weakest signal is as high as can be.
        progress: Called with the steps done and their total.
        mixing: The mixing time of a stimulated echo in ms, or one for each of the `points`.
        **keywords: `scanner`, `duration` and the other attributes of `Limits`. Here `eta_d_max` is 0.7
            and `eta_k_max` 0.5 by default, except with `optimize` or on several axes.

    Raises:
        InputError: If a value or a combination of them is invalid.
        InfeasibleError: If the request cannot be met.

    Examples:
        >>> import wavedesign as wd
        >>> protocol = wd.design_protocol(points=[(11, 19), (23, 36), (35, 19), (23, 17)], b=5)
        >>> list(protocol.waveforms)
        ['waveform1', 'waveform2', 'waveform3', 'waveform4']
    """
    request = {
        "b": b,
        "family": family,
        "points": points,
        "preset": preset,
        "match_sizes": match_sizes,
        "optimize": optimize,
        "diameter": diameter,
        "k": k,
        "snr": snr,
        "measurements": measurements,
        "fraction": fraction,
        "diffusivity": diffusivity,
        "seed": seed,
        "shapes": shapes,
        "most_signal": most_signal,
        "mixing": mixing,
        **keywords,
    }
    return solve_protocol(ProtocolRequest.of(request), progress)


def solve_protocol(asked: ProtocolRequest, progress: Progress | None = None) -> Protocol:
    """`design_protocol`, for a request that is already parsed."""
    report = progress or (lambda done, total: None)
    if asked.preset:
        return published(asked.preset, scanner=asked.limits.scanner, b=asked.given_b)
    if asked.limits.te == SHORTEST:
        asked = replace(asked, limits=with_scales(asked.limits, asked.limits.timing.duration / 8))
        asked = _most_signal(asked) if asked.most_signal else replace(asked, limits=_shared_te(asked))
    try:
        asked = replace(asked, limits=with_scales(asked.limits, asked.limits.timing.duration / 8))
    except InfeasibleError as error:
        te = _shared_te(asked).te if asked.points else None
        advice = f" The shortest echo time that works is te = {te} ms." * bool(te)
        raise InfeasibleError(error.reason + advice, proven=True) from None
    if asked.precision:
        protocol = _precise(asked, report)
    elif asked.points:
        protocol = _at_points(asked, report)
    elif len(asked.shapes) > 1:
        protocol = _cross_in_shapes(asked, report)
    else:
        asked = replace(asked, limits=asked.by_shape[0])
        protocol = _cross(asked, report) if asked.family == FREE else _far_apart(asked)
    return replace(protocol, notes=[*protocol.notes, *asked.limits.notes_on(protocol.waveforms.values())])


def _shared_te(asked: ProtocolRequest) -> Limits:
    """The limits at the least echo time at which every point has the protocol's b."""
    times = []
    for number, (target, limits) in enumerate(asked.designs, 1):
        with _naming(number):
            design = design_for(target, replace(limits.without(asked.defaulted), te=SHORTEST))
        times.append(design.metrics.te or 0.0)
    return replace(asked.limits, te=units.Stated(max(times)))


def _most_signal(asked: ProtocolRequest) -> ProtocolRequest:
    """The request with the echo time and the mixing times that leave the most signal."""
    if len(asked.shapes) > 1:
        raise InputError("most_signal takes one shape, since each would choose mixing times of its own.")
    chosen = shared_most_signal(
        [(target, limits.without(asked.defaulted)) for target, limits in asked.designs]
    )
    if chosen is None:
        return replace(asked, limits=_shared_te(asked))
    mixing = tuple(units.Stated(each.mixing or 0) for each in chosen)
    return replace(asked, limits=replace(asked.limits, te=chosen[0].te), mixing=mixing)


@contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except InfeasibleError as error:
        raise InfeasibleError(f"Point {number}: {error.reason}", error.nearest, error.proven) from None


def _assembled(
    asked: ProtocolRequest, designs: Sequence[Design], notes: Sequence[str] = (), region: Region | None = None
) -> Protocol:
    waveforms = {f"waveform{number}": each.waveform for number, each in enumerate(designs, 1)}
    measurements = measurements_at(waveforms, asked.b_values)
    return Protocol(waveforms, measurements, asked.limits.scanner, asked.as_dict(), notes, region)


def _cross(asked: ProtocolRequest, report: Progress) -> Protocol:
    frontier, total = Frontier(asked.b, asked.limits, asked.seed), EDGE_POINTS + 4 + 8 * bool(asked.pores)
    edge = frontier.trace(EDGE_POINTS, lambda done, _: report(done, total))
    steps = count(EDGE_POINTS + 1)
    designs, notes = widest_cross(frontier, edge, lambda: report(next(steps), total)), []
    if pores := asked.pores:
        designs[::2] = matched_pair(designs[::2], pores, asked.b, asked.limits, asked.seed)
        mismatch = pores.mismatch([each.waveform for each in designs[::2]])
        notes.append(
            f"Waveforms 1 and 3 give restricted ADCs within {mismatch:.1%} "
            f"of each other in cylinders of {pores.smallest:g} to {pores.largest:g} µm with a diffusivity of "
            f"{pores.diffusivity:g} µm²/ms."
        )
    return _assembled(asked, designs, notes, free_region(edge, asked.b, asked.limits))


def _cross_in_shapes(asked: ProtocolRequest, report: Progress) -> Protocol:
    frontiers = [Frontier(asked.b, limits, asked.seed) for limits in asked.by_shape]
    edges: list[list[Reached]] = []
    total = len(frontiers) * EDGE_POINTS + 4
    for each in frontiers:
        edges.append(each.trace(EDGE_POINTS, lambda done, _: report(len(edges) * EDGE_POINTS + done, total)))
    steps = count(total - 3)
    designs = shared_cross(frontiers, edges, lambda: report(next(steps), total))
    regions = [free_region(edge, asked.b, each.limits) for edge, each in zip(edges, frontiers, strict=True)]
    return _assembled(asked, designs, region=min(regions, key=lambda each: each.area))


def _far_apart(asked: ProtocolRequest) -> Protocol:
    limits, keywords = asked.limits, fixed_family_keywords(asked.family, asked.limits)
    request = {"family": asked.family, "b": asked.b}
    designs = [
        finish(each, limits.timing.centered_in(each), limits, request, asked.b)
        for each in families.far_apart(asked.family, asked.b, **keywords)
    ]
    boundary, *islands = families.outline(asked.family, asked.b, **keywords)
    note = (
        f"The region of the family {asked.family} holds no wide cross, so these are four points far apart on "
        "its convex hull. They share neither Γ nor Vω."
    )
    region = Region(asked.family, asked.b, limits.eta_d_max, limits.eta_k_max, boundary, islands)
    return _assembled(asked, designs, [note], region)


def _at_points(asked: ProtocolRequest, report: Progress) -> Protocol:
    designs, notes = [], []
    for number, (target, limits) in enumerate(asked.designs, 1):
        with _naming(number):
            design, note = _at_point(target, limits, asked.defaulted)
        if note:
            notes.append(f"Waveform {number} {note}")
            warn(notes[-1])
        designs.append(design)
        report(number, len(asked.points) * len(asked.by_shape))
    return _assembled(asked, designs, notes)


def _at_point(target: Target, limits: Limits, defaulted: Sequence[str]) -> tuple[Design, str]:
    """A point that the user chose outranks a limit that they did not set."""
    loose = design_for(target, limits.without(defaulted))
    values = {name: getattr(loose.metrics, OPTIONS[name].metric or "") for name in defaulted}
    beyond = [name for name in defaulted if values[name] > getattr(limits, name)]
    if not beyond:
        return loose, ""
    within = solve(target, limits)
    if within.design and within.meets(target):
        return within.design, ""
    listed = (
        f"{OPTIONS[name].metric} = {values[name]:.3g} (above {getattr(limits, name)})" for name in beyond
    )
    return loose, f"has {' and '.join(listed)}, so Eq. 1 describes its signal less well."


def _precise(asked: ProtocolRequest, report: Progress) -> Protocol:
    protocol = optimize_precision(asked.limits, asked.b, **asked.precision, seed=asked.seed, progress=report)
    return replace(protocol, request={**protocol.request, **asked.as_dict()})
