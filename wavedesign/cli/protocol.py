"""``wavedesign protocol``."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wavedesign._runtime import files
from wavedesign.cli import output as out
from wavedesign.cli.limit_options import with_limits
from wavedesign.cli.options import Family, Json, Plot, Seed, check_plot, given, option, text_flag, with_flags
from wavedesign.errors import InputError

if TYPE_CHECKING:
    from wavedesign.core import Protocol

_PRECISION = "With --optimize precision"
_REQUEST = {
    "b": text_flag("Highest b (default 5), or a list of all b-values.", "ms/µm²", None, "--b"),
    "family": Family,
    "shapes": text_flag(
        "Design each point in each of these shapes, such as linear,spherical.", "NAMES", "Three axes"
    ),
    "most_signal": Annotated[
        bool, typer.Option("--most-signal", help="With --points: choose TE and the mixing times.")
    ],
    "preset": text_flag("paper-fwf, paper-sde, fexi, ogse, impulsed, sde-exchange or cti.", "NAME"),
    "match_sizes": text_flag("Give waveforms 1 and 3 the same restricted ADC over these sizes.", "µm:µm"),
    "optimize": text_flag("Minimize the Cramér–Rao bound of d and k.", "precision"),
    "diameter": text_flag("Expected sizes. Default 4,8.", "µm", _PRECISION),
    "k": text_flag("Expected rates. Default 2,10.", "1/s", _PRECISION, "--k"),
    "snr": text_flag("SNR at b = 0. Default 200.", "X", _PRECISION),
    "measurements": text_flag("Number of measurements with b > 0. Default 20.", "N", _PRECISION),
    "fraction": text_flag("Intracellular fraction. Default 0.7.", "0…1", _PRECISION),
    "diffusivity": text_flag(
        "Diffusivity in the cells, also for --match-sizes. Default 1.2.", "µm²/ms", _PRECISION
    ),
}


_TABLE = option(
    "--table",
    "--targets",
    "--scanners",
    help="One scanner or setting a row, for one protocol each.",
    metavar="CSV",
    panel="Several scanners",
)


@with_limits
@with_flags("request", _REQUEST)
def command(
    limits: dict[str, Any],
    request: dict[str, Any],
    more_points: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    points: Annotated[
        list[str] | None, option(help="Points of your own, in ms, such as 11,19 23,36.", metavar="Γ,τ …")
    ] = None,
    table: Annotated[Path | None, _TABLE] = None,
    common: Annotated[bool, typer.Option("--common", help="One protocol for all rows of --table.")] = False,
    output: Annotated[
        Path | None, option("--output", "-o", help="The protocol's folder.", metavar="FOLDER")
    ] = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Design a protocol: by default the widest cross at b = 5, with ηd ≤ 0.7 and ηk ≤ 0.5."""
    import wavedesign as wd

    if more_points and not points:
        raise InputError(
            f"Unexpected argument {more_points[0]}. Points follow --points, and a folder follows -o."
        )
    if more_points and points and len(points) > 1:
        raise InputError(
            "List the points after one --points, or give each its own, so that their order is clear."
        )
    if common and not table:
        raise InputError("--common needs a table of scanners: give --table CSV.")
    if plot and table and not common:
        raise InputError("Each protocol of a table has its figure in its own folder, so leave out --plot.")
    check_plot(plot)
    if output:
        files.check_output(output, folder=True)
    keywords = limits | request | given(seed=seed, points=points and [*points, *(more_points or ())])
    if table and not common:
        _batch(table, output, keywords, as_json)
        return
    with out.progress_bar("Designing") as progress:
        if table:
            protocol = wd.design_common_protocol(table, progress=progress, **keywords)
        else:
            protocol = wd.design_protocol(progress=progress, **keywords)
        if plot:
            wd.plots.save_figure(protocol.plot(), plot)
        described = _described(protocol, protocol.save(output) if output else {})
    if as_json:
        out.print_json({"status": "ok", **described})
    else:
        _print(described)
        out.tell_written(output, plot)


def _described(protocol: Protocol, written: Mapping[str, Path]) -> dict[str, Any]:
    import wavedesign as wd
    from wavedesign.batch.design_protocol_batch import spans

    etas = {
        name: protocol.request[name]
        for name in ("eta_diameter", "eta_diffusivity", "eta_rate", "t1", "t2")
        if name in protocol.request
    }
    waveforms = [
        {"name": name, **wd.analyze(each, **etas).as_dict(), "file": str(written[name]) if written else None}
        for name, each in protocol.waveforms.items()
    ]
    described = {"waveforms": waveforms, "measurements": [each.record() for each in protocol.measurements]}
    precision = {"precision": protocol.request["precision"]} if "precision" in protocol.request else {}
    return described | spans(protocol) | precision | {"notes": list(protocol.notes)}


def _print(described: Mapping[str, Any]) -> None:
    from wavedesign.metrics.analyze import METRIC_NAMES
    from wavedesign.metrics.tables import readable_rows

    waveforms = readable_rows(described["waveforms"])
    columns = ["name", *METRIC_NAMES, "swings"]
    columns += [name for name in ("te", "mixing", "signal_left") if any(each.get(name) for each in waveforms)]
    columns += [name for name in ("b_delta", "vomega_spread", "acoustic") if name in waveforms[0]]
    out.print_rows([{name: each.get(name) for name in columns} for each in waveforms])
    print(f"\nSpans: {described['gamma_span']:.4g} ms in gamma, {described['vomega_span']:.5g} s⁻² in vomega")
    lists: dict[str, list[str]] = {}
    for each in described["measurements"]:
        repeats = f" (×{each['repeats']})" if each["repeats"] > 1 else ""
        lists.setdefault(each["waveform"], []).append(f"{each['b']:.4g}{repeats}")
    if len({tuple(each) for each in lists.values()}) == 1:
        lists = {"each waveform": next(iter(lists.values()))}
    for name, values in lists.items():
        print(f"b of {name}: {', '.join(values)} ms/µm²")
    if "precision" in described:
        out.print_rows(
            described["precision"]["tissues"], "\nExpected standard deviations (Cramér–Rao bounds)"
        )
        print()
    for note in described["notes"]:
        print(note)


def _batch(table: Path, output: Path | None, keywords: dict[str, Any], as_json: bool) -> None:
    import wavedesign as wd

    with out.progress_bar("Designing") as progress:
        found = wd.design_protocol_batch(table, output, progress=progress, **keywords)
    failed = [each for each in found if not each.protocol]
    rows = [each.as_dict() for each in found]
    if as_json:
        for row, each in zip(rows, found, strict=True):
            if each.protocol:
                written = {
                    name: each.folder / f"{name}.txt" for name in each.protocol.waveforms if each.folder
                }
                row |= _described(each.protocol, written)
        out.print_json({"status": "infeasible" if failed else "ok", "protocols": rows})
    else:
        out.print_rows(
            [{name: row[name] for name in row if name not in ("folder", "reason")} for row in rows]
        )
        out.tell_written(output)
    for each in failed:
        out.tell(f"infeasible: {each.name}: {each.reason}")
    if failed:
        raise typer.Exit(3)
