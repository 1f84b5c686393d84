"""Flags that say what a waveform file leaves open."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from wavedesign.cli.options import Command, text_flag, with_flags
from wavedesign.formats.reading_options import EXPORT_FLAGS

Sources = Annotated[
    list[Path],
    typer.Argument(metavar="SOURCE...", help="Waveform files, a protocol folder, or a folder of waveforms."),
]

_SWITCHES = {
    "hold": "Hold each sample for one step, in place of straight lines.",
    "physical": "The file has the physical gradient: flip it at each 180° pulse.",
}
_VALUES = {
    "time_unit": ("Unit of the file's times: s, ms or us.", "UNIT"),
    "gradient_unit": ("Unit of the file's gradient: T/m, mT/m, G/cm or Hz/m.", "UNIT"),
    "raster": ("Time between samples, for a file without times.", "ms"),
    "gmax": ("Amplitude of 1 in a file scaled to ±1.", "mT/m"),
    "before": ("Duration of the side before the pause (an A file).", "ms"),
    "pause": ("Time between an A and a B file.", "ms"),
    "after": ("Duration of the side after the pause (a B file).", "ms"),
    "duration": ("Length of a whole waveform without times.", "ms"),
    "pathway": ("The echo to follow in a Pulseq shot with storage: stored (default) or fresh.", "NAME"),
}


def with_reading(export: bool = False) -> Callable[[Command], Command]:
    """Give a command the flags, as its argument `reading`. `export` spells some in its own way."""
    flags: dict[str, object] = {
        name: Annotated[bool, typer.Option(f"--{name}", help=help, rich_help_panel="Reading")]
        for name, help in _SWITCHES.items()
    }
    for name, (help, metavar) in _VALUES.items():
        flags[EXPORT_FLAGS.get(name, name) if export else name] = text_flag(help, metavar, "Reading")
    return with_flags("reading", flags)
