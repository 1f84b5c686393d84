"""``wavedesign analyze``."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from wavedesign.cli.options import EtaDiameter, EtaDiffusivity, EtaRate, Json, Plot, given, option
from wavedesign.cli.output import print_json, print_metrics, print_rows, progress_bar
from wavedesign.cli.reading import Sources, with_reading

if TYPE_CHECKING:
    from wavedesign.core import Protocol

_SEQUENCE_COLUMNS: tuple[str, ...] = (
    "swings",
    "eddy",
    "te",
    "g_rms",
    "maxwell",
    "m1",
    "m2",
    "imbalance",
    "pns",
    "cardiac",
)
_SEQUENCE_COLUMNS += ("b_delta", "b_tensor_shape", "vomega_spread", "directions")


def _print_tables(rows: list[dict[str, Any]], protocol: Protocol) -> None:
    from wavedesign.metrics.analyze import METRIC_NAMES, limit_metrics
    from wavedesign.metrics.tables import readable_rows

    if len(rows) == 1:
        values = {name: value for name, value in rows[0].items() if name not in ("waveform", "file")}
        print_metrics(values, title=str(rows[0]["file"]))
    else:
        sequence = (*_SEQUENCE_COLUMNS, *limit_metrics())
        for names, title in ((METRIC_NAMES, "Encoding"), (sequence, "\nSequence")):
            print_rows(
                [
                    {name: row[name] for name in ("waveform", *names) if name in row}
                    for row in readable_rows(rows)
                ],
                title,
            )
    if len(protocol.measurements) > len(rows):
        print_rows([asdict(each) for each in protocol.measurements], title="\nMeasurements")


@with_reading()
def command(
    reading: dict[str, Any],
    sources: Sources,
    plot: Plot = None,
    as_json: Json = False,
    pns_model: Annotated[
        str | None,
        option(help="Predict stimulation: a Siemens .asc file, a GE system or example.", metavar="FILE"),
    ] = None,
    pns_axis: Annotated[
        str | None, option(help="Coil axis of a one-axis waveform: x (default), y, z or any.", metavar="AXIS")
    ] = None,
    eta_diameter: EtaDiameter = None,
    eta_diffusivity: EtaDiffusivity = None,
    eta_rate: EtaRate = None,
    eddy_time: Annotated[
        str | None,
        option(help="Time constant of the metric eddy. Default: the design's, or 50.", metavar="ms"),
    ] = None,
) -> None:
    """Measure waveforms: text, free-waveform files, .mat, schemes, Bruker shapes or Pulseq."""
    import wavedesign as wd
    from wavedesign._runtime.files import check_output
    from wavedesign.core import units
    from wavedesign.core.coil import load_coil
    from wavedesign.formats.gather import gather

    if plot:
        check_output(plot)
    eta = given(
        eta_diameter=units.parse_optional("diameter", eta_diameter),
        eta_diffusivity=units.parse_optional("diffusivity", eta_diffusivity),
        eta_rate=units.parse_optional("k", eta_rate),
    )
    coil = given(pns_model=pns_model and load_coil(pns_model), pns_axis=pns_axis)
    with progress_bar("Reading"):
        protocol, files, _ = gather(sources, **reading)
    known = any(one.scanner and one.scanner.pns_model for one in protocol.waveforms.values())
    if pns_axis and not (pns_model or known):
        raise wd.InputError("--pns-axis needs a coil: give --pns-model, a Siemens .asc file or 'example'.")
    rows = []
    with progress_bar("Measuring") as progress:
        for name, waveform in protocol.waveforms.items():
            metrics = wd.analyze(waveform, eddy_time=eddy_time, **eta, **coil)
            rows.append({"waveform": name, "file": files[name]} | metrics.as_dict())
            progress(len(rows), len(files))
    if plot:
        with progress_bar("Drawing"):
            figure = wd.plots.waveform(protocol.waveforms, protocol.scanner, metrics=metrics, **eta)
            wd.plots.save_figure(figure, plot)
    if as_json:
        listed = {"waveforms": rows, "measurements": [asdict(each) for each in protocol.measurements]}
        print_json((rows[0] if len(rows) == 1 else {}) | listed | given(plot=plot))
        return
    _print_tables(rows, protocol)
    if plot:
        print(f"Wrote {plot}.")
