"""``wavedesign fit``."""

import math
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from wavedesign.cli.options import Json, Plot, one_of, text_flag, with_flags
from wavedesign.cli.output import print_json, print_rows, printable, progress_bar, tell, tell_rows
from wavedesign.errors import InputError
from wavedesign.fitting.known_values import all_options, option_help
from wavedesign.fitting.models.known_models import MODELS, model_kind

MODEL_FLAGS = {
    name: text_flag(option_help(name), next(iter(declared.values())).metavar, "Tissue")
    for name, declared in all_options().items()
}
_FLAGS = {
    "model": text_flag(f"{one_of(MODELS)} A list compares them.", "NAME"),
    "protocol": text_flag("The waveforms, unless the table says enough of them.", "FOLDER"),
    **MODEL_FLAGS,
    "fix": text_flag("Hold parameters of the model, such as e_r=0,k=5.", "NAME=X", "Tissue"),
    "s0": text_flag(
        "The signal at b = 0, or 'fit'. Default: 1 if normalized, else fitted. For images also shared or "
        "each.",
        "X",
        None,
        "--s0",
    ),
    "snr": text_flag("The SNR at b = 0, for a table's standard errors. Default: from the residuals."),
}
_IMAGE_FLAGS = {
    "volumes": text_flag("The b-table: export's, or one of pulse timings.", "CSV", "Images"),
    "bval": text_flag(
        "The b-values, in place of --volumes. Default: the file beside each image.", "FILE", "Images"
    ),
    "bvec": text_flag("The directions. Default: the file beside each image.", "FILE", "Images"),
    "delta": text_flag("Each volume's Δ in ms. Default: the .delta beside the .bval.", "FILE", "Images"),
    "small_delta": text_flag("With a .delta file: the pulses' width δ.", "ms", "Images"),
    "mask": text_flag("Where to fit. Default: where b = 0 has a clear signal.", "FILE", "Images"),
    "sigma": text_flag("The noise: a number, a map, or none. Default: from repeats.", "X", "Images"),
    "waveforms": text_flag(
        "With --protocol: each image's waveform, or all for whole runs. Default: in order.", "NAMES", "Images"
    ),
    "order": text_flag(
        "given trusts the order of the images, and series sorts them by series number.", "WORD", "Images"
    ),
    "leave_out": text_flag(
        "Volumes not to use, from 1, or none. Default: ADC maps, trace images and noise.", "N,N", "Images"
    ),
    "drift": text_flag("auto corrects the drift that b = 0 shows, and none leaves it.", "WORD", "Images"),
    "scheduler": text_flag("Fit the chunks on this Dask scheduler.", "ADDRESS", "Images"),
    "output": text_flag("Write the maps and their report.", "FOLDER", "Images", "--output", "-o"),
}


@with_flags("imaging", _IMAGE_FLAGS)
@with_flags("options", _FLAGS)
def command(
    options: dict[str, Any],
    imaging: dict[str, Any],
    table: Annotated[
        list[Path],
        typer.Argument(
            metavar="CSV | IMAGE...",
            help="A table with the columns waveform, b and signal, or NIfTI images to join in order.",
        ),
    ],
    plot: Plot = None,
    as_json: Json = False,
) -> None:
    """Fit a tissue model to signals, or to each voxel of images."""
    if plot:
        from wavedesign.plots.style import check_figure_path

        check_figure_path(plot)
    if table[0].name.lower().endswith((".nii", ".nii.gz", ".hdr", ".img")) or "volumes" in imaging:
        _fit_images(table, options | imaging, plot, as_json)
    elif imaging or table[1:]:
        cause = f"--{next(iter(imaging)).replace('_', '-')} is" if imaging else "Several files are"
        raise InputError(f"{cause} for NIfTI images (.nii or .nii.gz), but {table[0]} is taken for a table.")
    else:
        _fit_table(table[0], options, plot, as_json)


def _tell_matches(matches: Sequence[Mapping[str, Any]], notes: Sequence[str]) -> None:
    from wavedesign.fitting.images.matches import readable

    tell_rows(readable(matches))
    for note in notes:
        tell(note)


def _fit_images(images: list[Path], options: dict[str, Any], plot: Path | None, as_json: bool) -> None:
    import wavedesign as wd
    from wavedesign.fitting.notes import taken_as_known

    if "snr" in options:
        raise InputError("--snr is for a table of signals. Give the noise of images with --sigma.")
    if "output" not in options:
        raise InputError("Name a folder for the maps, with -o FOLDER.")
    with progress_bar("Fitting") as progress:
        maps = wd.fit_images(images, progress=progress, before_fit=_tell_matches, **options)
    if plot:
        wd.plots.save_figure(wd.plots.maps(maps), plot)
    record, files = maps.as_dict(), [str(Path(options["output"]) / name) for name in maps.file_names()]
    if as_json:
        print_json(record | {"files": files})
        return
    rows = [
        {
            "map": name,
            "median": _shown(maps.medians[name]),
            "stderr": _shown(maps.medians[f"{name}_stderr"], 2),
        }
        | {"unit": model_kind(record["model"]).unit_of(name)}
        for name in maps.mean_fit.parameters
    ]
    _print_comparison(maps.comparison)
    print_rows(
        rows,
        f"Model {record['model']}, {record['voxels']:,} voxels, median rms {maps.medians['rms']:.2g}",
    )
    print(f"\nVoxels: {', '.join(f'{count:,} {status}' for status, count in maps.voxels.items())}.")
    if dropped := [f"{count:,} {reason}" for reason, count in maps.dropped.items() if count]:
        print(f"Not fitted: {', '.join(dropped)}.")
    print(
        *taken_as_known(maps.mean_fit),
        printable(f"Wrote {files[0]}, with the maps beside it."),
        sep="\n",
    )


def _print_comparison(comparison: Sequence[Mapping[str, Any]]) -> None:
    rows = []
    for row in comparison:
        kind, values = model_kind(row["model"]), row["parameters"]
        aims = ", ".join(
            kind.stated(name, values[name])
            for name in kind.aims
            if not math.isnan(values.get(name, math.nan))
        )
        figures = {name: _shown(value, 3) for name, value in row.items() if isinstance(value, float)}
        rows.append({"model": kind.name, "unknowns": row["unknowns"], **figures, "finds": aims})
    if rows:
        print_rows(rows, "The models, with the best first. A lower bic is better.")
        print()


def _shown(value: float, digits: int = 17) -> float | None:
    return None if math.isnan(value) else float(f"{value:.{digits}g}")


def _fit_table(table: Path, options: dict[str, Any], plot: Path | None, as_json: bool) -> None:
    import wavedesign as wd
    from wavedesign.fitting.notes import taken_as_known

    with progress_bar("Fitting"), warnings.catch_warnings(record=True) as caught:
        result = wd.fit(table, **options)
    cautions = [str(warning.message) for warning in caught]
    for caution in cautions:
        tell(f"warning: {caution}")
    if plot:
        wd.plots.save_figure(wd.plots.fit(result), plot)
    if as_json:
        print_json(result.as_dict())
        return

    rows = [
        {
            "parameter": name,
            "value": _shown(value),
            "stderr": _shown(result.stderr[name], 2),
            "unit": model_kind(result.model).unit_of(name),
        }
        for name, value in result.parameters.items()
    ]
    _print_comparison(result.comparison)
    print_rows(
        rows, f"Model {result.model}, {result.signals.b.size} measurements, RMS residual {result.rmse:.2g}"
    )
    print()
    for note in [*taken_as_known(result), *result.notes]:
        if note not in cautions:
            print(printable(note))
