"""``wavedesign validate``."""

import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wavedesign.cli.options import Json, Seed, one_of, option, text_flag, with_flags
from wavedesign.cli.output import print_json, print_rows, printable, progress_bar, tell
from wavedesign.cli.reading import with_reading
from wavedesign.cli.simulate import ENGINE_FLAGS, TISSUE_FLAGS
from wavedesign.fitting.models.known_models import MODELS
from wavedesign.simulation.geometries.known_geometries import TISSUES

if TYPE_CHECKING:
    from wavedesign.validation.validation import Validation

_FIT_TISSUE = "Fit the fraction and the diffusivity too, with a model that can."
_FLAGS = {
    "diameter": text_flag("Cell sizes. Default 2:20.", "µm", "Tissue"),
    "k": text_flag("Exchange rates. Default 0:20:5, or 10 to 100 for neurites.", "1/s", "Tissue", "--k"),
    "geometry": text_flag(one_of(TISSUES), "NAME", "Tissue"),
    **TISSUE_FLAGS,
    "fraction": text_flag(
        "Share of the water in cells. Default 0.7, or 0.5 for spheres. For neurites it takes the place of "
        "the diameter, with the default 0.2:0.6:0.1.",
        "X",
        "Tissue",
    ),
    "snr": text_flag("SNR of one acquisition at b = 0. Default 200.", "X", "Noise"),
    "t2": text_flag("T₂, by which the SNR decays until the echo.", "ms", "Noise", "--t2"),
    "draws": text_flag("Noisy fits at each point. Default 1000.", "N", "Noise"),
    "model": text_flag(f"{one_of(MODELS)} A list compares them.", "NAME", "Fit"),
    "s0": text_flag("Whether the fit takes S₀ as known (default), or must fit it.", "HOW", "Fit", "--s0"),
    "fit_tissue": Annotated[bool, typer.Option("--fit-tissue", help=_FIT_TISSUE, rich_help_panel="Fit")],
    "diameter_tolerance": text_flag(
        "Bias of the diameter that the verdict accepts. Default 10%.", "X", "Fit"
    ),
    "k_tolerance": text_flag(
        "Bias of k that the verdict accepts, but at least 1 s⁻¹. Default 20%.", "X", "Fit"
    ),
    "fraction_tolerance": text_flag(
        "Bias of the neurites' fraction that the verdict accepts. Default 10%.", "X", "Fit"
    ),
    **ENGINE_FLAGS,
    "scheduler": text_flag("Run on this Dask scheduler.", "ADDRESS"),
}


def _shown(result: "Validation", case: str, row: Mapping[str, Any]) -> dict[str, Any]:
    criteria = result._criteria(case)
    judged = [axis.name for axis in criteria.judged]
    names = result._point_keys[len(result.protocols) == 1 :]
    names += [f"{axis.name}_{what}" for what in ("fit", "sd") for axis in criteria.axes]
    right = [name for name in judged if row[f"{name}_ok"]]
    within = "both" if len(right) > 1 else right[0] if right else "neither" if len(judged) > 1 else "no"
    numbers = {name: row[name] for name in names if isinstance(row[name], str) or not math.isnan(row[name])}
    numbers = dict.fromkeys(names) | numbers
    return numbers | {"bias within bound": within + " (noisy)" * row["noise_limited"]}


@with_reading()
@with_flags("options", _FLAGS)
def command(
    options: dict[str, Any],
    reading: dict[str, Any],
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="SOURCE...", help="A protocol folder, several to compare, or waveform files."),
    ],
    seed: Seed = 0,
    output: Annotated[
        Path | None,
        option(
            "--output", "-o", help="Write the report and tables. A stopped run resumes.", metavar="FOLDER"
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Find the cell sizes and exchange rates for which a protocol gives the right answer."""
    import wavedesign as wd
    from wavedesign.validation.validation import NAMES

    with progress_bar("Validating") as progress:
        result = wd.validate(sources, seed=seed, output=output, progress=progress, reading=reading, **options)
    if result.resumed:
        tell(f"Resumed: {result.resumed} of {len(result.results)} points were already saved in {output}.")
    files = [str(output / name) for name in NAMES] if output else []
    if as_json:
        print_json(result.as_dict() | {"resumed": result.resumed, "files": files})
        return
    print_rows([_shown(result, case, row) for case in result.cases for row in result._rows(case)])
    for name, sentences in result.verdict.items():
        print(f"\nVerdict on {printable(name)}")
        for sentence in sentences:
            print(textwrap.fill(printable(sentence), 100, initial_indent="- ", subsequent_indent="  "))
    if files:
        print(f"\nWrote {printable(files[0])}, with the tables beside it.")
