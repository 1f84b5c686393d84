"""``wavedesign design``."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from wavedesign._runtime import files
from wavedesign.cli import output as out
from wavedesign.cli.limit_options import with_limits
from wavedesign.cli.options import Family, Json, Plot, Seed, check_plot, option, text_flag, with_flags
from wavedesign.errors import InputError

_TARGET = {
    "gamma": text_flag("Exchange weighting Γ, or free.", "ms"),
    "tau": text_flag("Restriction weighting, as Vω^(−1/2), or free.", "ms"),
    "vomega": text_flag("Restriction weighting Vω, in place of --tau.", "1/s²"),
    "b": text_flag("The b-value. Default: the highest.", "ms/µm²", None, "--b"),
    "shortest": Annotated[bool, typer.Option("--shortest", help="Find the shortest duration with --b.")],
    "most_signal": Annotated[
        bool, typer.Option("--most-signal", help="Choose the echo and its timing, for --b, --t1 and --t2.")
    ],
    "family": Family,
}


@with_limits
@with_flags("target", _TARGET)
def command(
    limits: dict[str, Any],
    target: dict[str, Any],
    targets: Annotated[
        Path | None, option(help="A table with one target a row. Flags fill its gaps.", metavar="CSV")
    ] = None,
    output: Annotated[
        Path | None,
        option("--output", "-o", help="The waveform file, or a folder for --targets.", metavar="PATH"),
    ] = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Design the best waveform that a scanner can play at one point (Γ, Vω)."""
    keywords = limits | target | {"seed": seed}
    if plot and check_plot(plot) == (output and output.resolve()):
        raise InputError(f"--output and --plot are both {plot}. Give each its own file.")
    if targets:
        _batch(targets, output, plot, keywords, as_json)
    else:
        _single(output, plot, keywords, as_json)


def _single(output: Path | None, plot: Path | None, keywords: dict[str, Any], as_json: bool) -> None:
    import wavedesign as wd
    from wavedesign.formats.waveform_file import waveform_text

    if output:
        files.check_output(output)
    with out.progress_bar("Designing"), ExitStack() as stack:
        result = wd.design(**keywords)
        # The waveform's file takes its place last, so that a figure that fails leaves the old one.
        if output:
            text = waveform_text(result.waveform, result.metrics)
            stack.enter_context(files.atomic_file(output)).write_text(text, encoding="utf-8", newline="\n")
        if plot:
            wd.plots.save_figure(result.plot(), plot)
    if as_json:
        out.print_json({"status": "ok", **result.metrics.as_dict(), "file": output and str(output)})
    else:
        out.print_metrics(result.metrics.as_dict())
        if result.metrics.directions not in (None, "any"):
            print(
                "\nIt can be played with its axes in any order and sign. Turned otherwise it may\n"
                "exceed the limits, which export checks. --norm l2 allows every direction."
            )
        out.tell_written(output, plot)


def _batch(
    targets: Path, output: Path | None, plot: Path | None, keywords: dict[str, Any], as_json: bool
) -> None:
    import wavedesign as wd
    from wavedesign.metrics.analyze import METRIC_NAMES

    with out.progress_bar("Designing") as progress:
        found = wd.design_batch(targets, output, progress=progress, **keywords)
    made = [each for each in found if each.metrics]
    if plot and made:
        named = ((f"{number}: {each.name}", each.waveform) for number, each in enumerate(made[:14], 1))
        waveforms = {name: waveform for name, waveform in named if waveform}
        with out.progress_bar("Drawing"):
            wd.plots.save_figure(wd.plots.waveform(waveforms), plot)
    rows = [each.as_dict() for each in found]
    if as_json:
        out.print_json({"status": "ok" if len(made) == len(found) else "infeasible", "designs": rows})
    else:
        out.print_rows(
            [{name: row.get(name) for name in ("name", "status", *METRIC_NAMES, "swings")} for row in rows]
        )
        out.tell_written(output, plot if made else None)
    for each in found:
        if each.reason:
            out.tell(f"infeasible: {each.name}: {each.reason}")
    if len(made) < len(found):
        raise typer.Exit(3)
