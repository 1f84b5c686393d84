"""``wavedesign plan``."""

import math
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from wavedesign.cli.limit_options import limit_flags
from wavedesign.cli.options import Json, Seed, option, text_flag, with_flags
from wavedesign.cli.output import print_json, print_rows, printable, progress_bar
from wavedesign.errors import InputError
from wavedesign.fitting.known_values import all_options, option_help, tissue_names
from wavedesign.fitting.models.known_models import MODELS, model_kind
from wavedesign.planning.presets import TISSUES


def _flag(name: str, help: str, metavar: str, panel: str) -> object:
    return text_flag(help, metavar, panel, f"--{name.rstrip('_').replace('_', '-')}")


_STUDY = {
    "tissue": (f"Start from {' or '.join(TISSUES)}.", "NAME"),
    "model": (f"One of {', '.join(MODELS)}. Default: the tissue's.", "NAME"),
    "for_": ("The results to plan for, such as k,diameter.", "NAMES"),
    "minutes": ("The longest that the run may last. Default 15.", "X"),
    "snr": ("The SNR of one fully relaxed volume at b = 0, measured at --snr-te.", "X"),
    "snr_te": ("The echo time at which --snr holds. Default 0.", "ms"),
    "t1": ("T₁. With it, the plan chooses TR and tries stimulated echoes.", "ms"),
    "t2": ("T₂. Default: the tissue's.", "ms"),
    "te": ("Echo time. Default: the best.", "ms"),
    "tr": ("Repetition time. Default: the best, or 4000 without --t1.", "ms"),
    "b": ("The highest b. Default 10, or 5 for models that expand in b.", "ms/µm²"),
    "family": ("sde for pairs of pulses alone, or another family to try too.", "NAME"),
    "mixing": ("The mixing times to choose among, with 0 for a spin echo.", "ms"),
    "fix": ("Parameters that the fit will hold, such as diffusivity=2.5.", "NAME=X"),
    "region": ("Voxels in a region, for its precision. Default 100.", "N"),
}
_FLAGS = {name: _flag(name, *declared, "Study") for name, declared in _STUDY.items()}
_FLAGS |= {
    name: _flag(
        name, f"{each.help[0].upper()}{each.help[1:]}. A list plans for all.", each.unit or "X", "Tissue"
    )
    for name, each in tissue_names().items()
}
_FLAGS |= {
    name: _flag(name, option_help(name), next(iter(declared.values())).metavar, "Tissue")
    for name, declared in all_options().items()
    if name not in _FLAGS
}
_FLAGS |= limit_flags(without=(*_FLAGS, "duration", "before", "after"))


def _rounded(value: float) -> float | None:
    return float(f"{value:.3g}") if math.isfinite(value) else None


def _say(*sentences: str) -> None:
    for sentence in sentences:
        print(textwrap.fill(printable(sentence), 100, initial_indent="- ", subsequent_indent="  "))


@with_flags("options", _FLAGS)
def command(
    options: dict[str, Any],
    more: Annotated[list[Path] | None, typer.Argument(hidden=True)] = None,
    compare: Annotated[
        list[Path] | None,
        option(
            help="Protocols to judge in the same time: folders, schemes or tables.",
            metavar="SOURCE...",
            panel="Study",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        option("--output", "-o", help="Write the protocol and its report to this folder.", metavar="FOLDER"),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Choose the best scan for a tissue, a scanner and some minutes, and say how well it will do."""
    import wavedesign as wd
    from wavedesign._runtime.files import check_output
    from wavedesign.planning.result import shell_columns
    from wavedesign.planning.verdict import cost_of_tests

    if more and not compare:
        raise InputError(
            f"plan takes no argument, but got {more[0]}. Lists are written with commas, as in 20,50."
        )
    if output:
        check_output(output, folder=True)
    with progress_bar("Planning") as progress:
        sources = [*compare, *(more or ())] if compare else None
        plan = wd.plan(compare=sources, seed=seed, progress=progress, **options)
        files = plan.save(output) if output else []
    if as_json:
        record = plan.as_dict()
        for each in record["waveforms"]:
            each["file"] = output and str(output / f"{each['name']}.txt")
        print_json({"status": "ok"} | record | {"files": files})
        return

    columns = shell_columns(plan.measurements)
    shells = [
        {name: row.get(name) for name in columns} | {"": "tests the model" if row["test"] else ""}
        for row in plan.measurements
    ]
    print_rows(shells, f"TE {plan.te:g} ms, TR {plan.tr:.0f} ms, {plan.minutes:.1f} minutes")
    kind = model_kind(plan.settings["model"])
    varied = [
        each.name for each in kind.parameters if len({row.get(each.name) for row in plan.precision}) > 1
    ]
    errors = [f"{name}_{what}" for name in plan.summary for what in ("sd", "scatter", "region_sd")]
    shown = list(dict.fromkeys([*varied, *plan.summary, *errors]))
    rows = [{name: _rounded(row[name]) for name in shown} for row in plan.precision]
    units = {name: kind.unit_of(name) for name in shown} | {
        name: kind.unit_of(result)
        for result in plan.summary
        for name in errors
        if name.startswith(f"{result}_")
    }
    print_rows(rows, "\nPrecision by the bound (sd) and by noisy fits (scatter)", units.__getitem__)
    print()
    _say(*plan.verdict)
    if any(row["test"] for row in plan.measurements):
        _say(cost_of_tests(plan.test_cost))
    _say(*(f"{other['name']}: {note}" for other in plan.comparison for note in other["notes"]), *plan.notes)
    if files:
        print(printable(f"\nWrote {files[0]}, with the protocol beside it."))
