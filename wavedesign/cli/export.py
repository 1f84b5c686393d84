"""``wavedesign export``."""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wavedesign.cli.imaging_options import with_imaging
from wavedesign.cli.options import Json, ScannerName, given, option, text_flag, with_flags
from wavedesign.cli.output import print_json, print_values, progress_bar
from wavedesign.cli.reading import Sources, with_reading
from wavedesign.errors import InputError, warn
from wavedesign.formats.known_formats import WRITTEN
from wavedesign.formats.reading_options import EXPORT_FLAGS, NoTimesError

if TYPE_CHECKING:
    from wavedesign.formats.export_contents import Export

_VOLUMES = {
    "direction": Annotated[
        list[str] | None,
        option(
            help="A direction to play, by default 1,0,0. Repeat the flag for several.",
            metavar="X,Y,Z",
            panel="Volumes",
        ),
    ],
    "directions": text_flag(
        "Spread this many directions evenly, or list a number for each b.", "N", "Volumes"
    ),
    "b": text_flag(
        "b-values such as 1,2,3, in place of the source's measurements.", "ms/µm²", "Volumes", "--b"
    ),
    "b0": text_flag("Volumes with b = 0, for each waveform.", "N", "Volumes", "--b0"),
    "interleave": Annotated[
        bool,
        typer.Option(
            "--interleave",
            help="Mix the waveforms through the run, in place of one after another.",
            rich_help_panel="Volumes",
        ),
    ],
    "order": text_flag(
        "new: today's order for an older source. series: also undo its interleaving.", "NAME", "Volumes"
    ),
}
_SCANNER = {
    "scanner": ScannerName,
    "site": text_flag("One site of a protocol from --common, or all.", "NAME", "Scanner"),
    "gmax": text_flag("Highest amplitude. Default: the design's.", "mT/m", "Scanner"),
    "slew": text_flag("Highest slew rate. Default: the design's.", "T/m/s", "Scanner"),
    "raster": text_flag("Time between samples. Default: the design's.", "ms", "Scanner"),
    "g_rms_max": text_flag("Highest root mean square gradient over a TR, on each axis.", "mT/m", "Scanner"),
    "pns_max": text_flag("Slow the imaging to this stimulation. Default: the design's.", "0…1", "Scanner"),
    "pns_model": text_flag("The coil: a Siemens .asc file, a GE system, example or none.", "FILE", "Scanner"),
}
_TE = {
    "te": text_flag(
        "Echo time, or shortest. Default: the design's, or the shortest.", "ms", "Imaging", "--te"
    )
}
_FIGURES = ("te", "tr", "echo_spacing", "readout_frequency", "fat_sat", "b1_peak", "g_rms", "pns", "cardiac")
_FORMATS = f"{WRITTEN[0]} (default), {', '.join(WRITTEN[1:])}, or a list."


@with_reading(export=True)
@with_imaging
@with_flags("settings", _VOLUMES | _SCANNER | _TE)
def command(
    reading: dict[str, Any],
    settings: dict[str, Any],
    imaging: dict[str, Any],
    sources: Sources,
    formats: Annotated[list[str] | None, option("--format", help=_FORMATS, metavar="NAME")] = None,
    output: Annotated[
        str,
        option("--output", "-o", help="A file of the format, or a folder. Default: export/.", metavar="PATH"),
    ] = "export",
    samples: Annotated[
        str | None, option(help="For fwf and bruker: the most samples in a file.", metavar="N")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write a waveform or a protocol for a scanner, an analysis pipeline or a simulator."""
    import wavedesign as wd

    if {"direction", "directions"} <= settings.keys():
        raise InputError("Give either --direction or --directions, but not both.")
    settings |= given(directions=settings.pop("direction", None), samples=samples, **imaging)
    reading |= {name: reading.pop(flag) for name, flag in EXPORT_FLAGS.items() if flag in reading}
    with progress_bar("Exporting") as progress:
        export = partial(wd.export, sources, output, formats or None, progress=progress, **settings)
        try:
            result = export(reading=reading)
        except NoTimesError:
            if "raster" not in settings:
                raise
            warn("A file has no times, so --raster is taken for its own as well. --file-raster sets another.")
            result = export(reading=reading | {"raster": settings["raster"]})
    if as_json:
        print_json(_described(result))
    for site, each in (result.sites or {"": result}).items():
        if not as_json:
            _print_summary(each, f"\nSite {site}" if site else None)
        for note in _unchecked(each):
            print(f"Site {site}: {note}" if site else note, file=sys.stderr if as_json else sys.stdout)


def _figures(result: Export) -> dict[str, Any]:
    return given(**{name: getattr(result, name) for name in _FIGURES})


def _described(result: Export) -> dict[str, Any]:
    sites = {name: _described(each) for name, each in result.sites.items()}
    more = given(scan_time=result.scan_time, checks=result.checks or None, sites=sites or None)
    return {"files": result.files, **_figures(result), **more, "volumes": result.volumes}


def _unchecked(result: Export) -> Iterator[str]:
    """A sentence on each figure that could harm the coil, and whose limit is not known."""
    names = [row["name"] for row in result.checks if row["margin"] is None]
    if "Readout frequency" in names:
        yield (
            f"The readout's frequency of {result.readout_frequency or 0:.0f} Hz is unchecked against "
            "acoustic resonances. Pass --acoustic-bands, or --pns-model with the coil's .asc file."
        )
    if result.g_rms and any(name.startswith("RMS gradient") for name in names):
        yield (
            f"The root mean square gradient of {max(result.g_rms):.3g} mT/m over the TR is unchecked against "
            "the coil's limit on heat. Pass --g-rms-max, or give g_rms_max in the scanner's file."
        )


def _print_summary(result: Export, title: str | None) -> None:
    from wavedesign.formats.fsl import NOMINAL_ENDING
    from wavedesign.formats.pulseq.check_page import duration_text

    figures = _figures(result)
    if result.g_rms and result.scan_time:
        figures["g_rms"] = ", ".join(
            f"{axis} {rms:.3g}" for axis, rms in zip("xyz", result.g_rms, strict=True)
        )
        figures["scan time"] = duration_text(result.scan_time)
    highest = max(row["b"] for row in result.volumes)
    unweighted = sum(not row["b_nominal"] for row in result.volumes)
    counts = {"volumes": len(result.volumes), "with b = 0": unweighted}
    # Shapes for the two sides, or a waveform in a .mat file, hold no volumes.
    shapes = r"(_[AB](\.txt|_[xyz])?|_bruker\.csv|(?<!_xps)\.mat)$"
    listed = any(not re.search(shapes, path.name) for path in result.files)
    print_values((counts if listed else {}) | {"b_max": highest} | figures, title)
    print("\nWrote", *result.files, sep="\n  ")
    for path in result.files:
        if path.name.endswith(NOMINAL_ENDING):
            print(
                f"The imaging gradients spread b within each shell. Give {path.name} to tools that need "
                "shells, such as eddy and MRtrix, and fit with the other files' true b."
            )
