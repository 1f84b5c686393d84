"""`export`: a waveform or a protocol in the formats of scanners, pipelines and simulators."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from wavedesign._runtime import files
from wavedesign.core import PathLike, Scanner, units
from wavedesign.core.coil import Coil
from wavedesign.errors import InputError
from wavedesign.formats.export_contents import Export, Request, prepared
from wavedesign.formats.export_sites import at_sites, naming_site, warn_of_sites
from wavedesign.formats.export_volumes import with_order, with_shells
from wavedesign.formats.format import Format, safe_name
from wavedesign.formats.gather import Source, gather
from wavedesign.formats.known_formats import WRITTEN, format_named
from wavedesign.sequences.volumes import MAX_VOLUMES


def _formats(chosen: str | Sequence[str] | None, path: Path) -> dict[str, Format]:
    """In the order of writing. If none is chosen, the longest ending that the path has tells."""
    if chosen is None:
        ends = [(end, key) for key in WRITTEN for end in format_named(key).endings]
        fitting = [(len(end), key) for end, key in ends if path.name.lower().endswith(end)]
        chosen = max(fitting, default=(0, WRITTEN[0]))[1]
    words = ",".join(map(str, [chosen] if isinstance(chosen, str) else chosen)).split(",")
    names = {units.parse_choice("format", word, WRITTEN) for word in words}
    return {name: format_named(name) for name in WRITTEN if name in names}


def _place(path: PathLike, formats: Mapping[str, Format], stem: str) -> tuple[Path, str, dict[str, str]]:
    """The folder, the files' stem, and the name of the format's file if the path is one."""
    target, name = Path(path), Path(path).name.lower()
    if os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(target):  # noqa: PTH112
        return target, stem, {}
    ends = [
        (len(end), end in one.endings, key)
        for key, one in ((key, format_named(key)) for key in WRITTEN)
        for end in one.all_endings
        if name.endswith(end.lower())
    ]
    if not ends:
        return target, stem, {}
    if not (chosen := [end for end in ends if end[2] in formats]):
        suffixes = " or ".join(dict.fromkeys(one.all_endings[0] for one in formats.values()))
        raise InputError(
            f"{path} does not suit the format {', '.join(formats)}. Name a folder, or end it in {suffixes}."
        )
    length, _, key = max(chosen)
    return target.parent, target.name[:-length] or stem, {key: target.name}


def _check_names(names: Iterable[str]) -> None:
    name, count = Counter(name.casefold() for name in names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two files of the export would both be named {name}. Choose another name.")


def _write(contents: list[tuple[str, str | bytes]], folder: Path, sources: Iterable[Path]) -> list[Path]:
    _check_names(name for name, _ in contents)
    originals = {os.path.realpath(source) for source in sources}
    for name, _ in contents:
        if os.path.realpath(folder / name) in originals:
            raise InputError(f"The export would replace its source {folder / name}. Choose another name.")
    with files.atomic_folder(folder) as draft:
        for name, content in contents:
            (draft / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return [folder / name for name, _ in contents]


def export(
    source: Source,
    path: PathLike,
    format: str | Sequence[str] | None = None,
    *,
    direction: Any = None,
    directions: Any = None,
    b: units.Values | None = None,
    b0: int | None = None,
    interleave: bool = False,
    order: str | None = None,
    site: str | None = None,
    scanner: Scanner | PathLike | None = None,
    gmax: units.Value | None = None,
    slew: units.Value | None = None,
    raster: units.Value | None = None,
    g_rms_max: units.Value | None = None,
    pns_model: Coil | PathLike | None = None,
    samples: int | None = None,
    reading: Mapping[str, Any] | None = None,
    progress: Callable[[int, int], None] | None = None,
    **imaging: Any,
) -> Export:
    """Write a waveform or a protocol for a scanner, an analysis pipeline or a simulator.

    All files list the volumes in one order, and are written together or not at all.

    Args:
        source: A design, a waveform, a protocol, or the paths of their files or folders.
        path: A file of the format, with the others beside it. Any other path is a folder.
        format: One or more of pulseq, fwf, fwf-bin, mat, xps, dvs, fsl, camino and bruker. By
            default `path` tells.
        direction: One direction, as three numbers. By default x, or a three-axis waveform's own.
        directions: How many directions to spread evenly, such a number for each b above 0, or a list
            of the directions themselves.
        b: The b-values in ms/µm², in place of the source's measurements.
        b0: The number of b = 0 volumes for each waveform. By default the protocol's, or one in 13.
        interleave: Mix the waveforms as well as the b-values. Else they come one after another.
        order: ``"new"`` gives a source from an earlier release today's order of volumes, and ``"series"``
            also plays an interleaved protocol one waveform after another. By default it keeps its own.
        site: For a protocol that several sites share, the one to write for, or ``"all"``.
        scanner: The limits to keep. By default, those that the source was designed for.
        gmax: Overrides the scanner's amplitude, in mT/m.
        slew: Overrides its slew rate, in T/m/s.
        raster: Overrides its raster, in ms.
        g_rms_max: Overrides its limit on the root mean square gradient over a TR, in mT/m.
        pns_model: The coil, for stimulation and acoustic bands: a Siemens ``.asc`` file, a GE system's name,
            ``"example"`` or ``"none"``. By default the design's or the scanner's.
        samples: The most samples in an A or B file. By default, few that keep the weightings, or for
            Bruker one at each step of the raster.
        reading: The options of `wd.load`, for a source that is a path.
        progress: Called with the volumes done and their total, as a sequence is built.
        **imaging: For Pulseq. A protocol or a design by echo time brings its own, which these override.

            - `readout`: ``"epi"``, or ``"none"`` for only the RF pulses and the encoding.
            - `fov` (220), `thickness` (3) and `slice_gap` (0) in mm; `matrix` (64), `slices` (1),
              `partial_fourier` (0.75), `acceleration` (1) with its `reference_lines` (24).
            - `te` (the design's, or ``"shortest"``), `tr` (4000) and `rf_duration` (4; 1 without a
              readout) in ms. `b1_max` in µT.
            - `crusher`: cycles of phase across the slice (4). `imaging_slew` in T/m/s.
            - `fat_sat`: the field strength in T (the scanner's), or False.
            - `dummies` (1; 0 without a readout), `navigators` (3), `ramp_sampling` (True),
              `oversampling` (2), and `reversed_b0` (0): volumes with the phase encoding reversed.
            - `acoustic_bands`: ranges in Hz, such as ``"540:640,1030:1250"``, besides the coil's.
            - `pns_max`: a limit on stimulation below the scanner's own, to which the imaging is slowed.
            - `pulseq_version`: ``"1.5"`` or ``"1.4"``.

    Raises:
        InfeasibleError: If the scanner cannot play the scan, the imaging does not fit its timing, a
            given TR is too short for the limit on heat, or a format cannot hold a stimulated echo.

    Examples:
        >>> from pathlib import Path
        >>> import wavedesign as wd
        >>> protocol = wd.preset("paper-sde")
        >>> written = wd.export(protocol, "scan.bval", directions=6)
        >>> Path("scan.bval").read_text().split()[:2]
        ['0', '5000']
    """
    formats = _formats(format, Path(path))
    if samples is not None:
        samples = units.parse_count("samples", samples, least=3, most=units.MAX_SAMPLES)
    b0 = None if b0 is None else units.parse_count("b0", b0, least=0, most=MAX_VOLUMES)
    if site is not None and scanner is not None:
        raise InputError("Give either site or scanner, but not both.")
    protocol, originals, _ = gather(source, **(reading or {}))
    protocol, vectors = with_shells(with_order(protocol, order, interleave), b, direction, directions)
    if protocol.interleave and (in_series := [name for name, each in formats.items() if each.in_series]):
        raise InputError(
            f"The sequence that reads the format {in_series[0]} plays one waveform a series, and cannot "
            "interleave. Use --format fwf-bin or pulseq, or --order series."
        )
    first, *others = names = [safe_name(name) for name in protocol.waveforms]
    folder, stem, named = _place(path, formats, "protocol" if others else first)
    files.check_output(folder, folder=True)
    _check_names(names)
    hardware = {"gmax": gmax, "slew": slew, "raster": raster, "g_rms_max": g_rms_max}
    imaging |= {"pns_model": pns_model}
    request = Request(
        formats, stem, named, bool(named), vectors, b0, scanner, hardware, imaging, samples, progress
    )

    if site is None and scanner is None and any(each.played for each in formats.values()):
        warn_of_sites(protocol)
    protocols = {"": protocol} if site is None else at_sites(protocol, str(site))
    if len(protocols) == 1:
        contents, result = prepared(next(iter(protocols.values())), request)
        return replace(result, files=_write(contents, folder, originals.values()))
    contents, results = [], {}
    for name, own in protocols.items():
        with naming_site(name):
            found, result = prepared(own, request.for_site(name))
        contents += found
        results[name] = replace(result, files=[folder / file for file, _ in found])
    written = _write(contents, folder, originals.values())
    return replace(next(iter(results.values())), files=written, sites=results)
