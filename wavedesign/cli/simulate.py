"""``wavedesign simulate``."""

from pathlib import Path
from typing import Annotated, Any

from wavedesign.cli.options import Json, Seed, given, one_of, option, text_flag, with_flags
from wavedesign.cli.output import print_json, print_rows, printable, progress_bar
from wavedesign.cli.reading import Sources, with_reading
from wavedesign.simulation.geometries.known_geometries import GEOMETRIES

TISSUE_FLAGS = {
    "fraction": text_flag(
        "Share of the water in cells. Default 0.7; spheres 0.5; neurites 0.35.", "X", "Tissue"
    ),
    "diffusivity": text_flag("Diffusivity in the cells. Default 1.2; neurites 2.5.", "µm²/ms", "Tissue"),
    "diffusivity_out": text_flag(
        "Diffusivity between the cells. Default: as inside; neurites 1.", "µm²/ms", "Tissue"
    ),
    "spread": text_flag("SD of packed cells' diameters over their mean. Default 0.25.", "X", "Tissue"),
}
ENGINE_FLAGS = {
    "b": text_flag(
        "b-values, such as 1,2,3. They replace the protocol's measurements.", "ms/µm²", None, "--b"
    ),
    "engine": text_flag("montecarlo (default) or bloch-torrey.", "NAME"),
    "walkers": text_flag("Walkers of the random walk. Default 1e5.", "N"),
    "orientation": text_flag(
        "The cylinders' axis: z, 0,1,1 or powder. Default: across the gradient.", "AXIS", "Tissue"
    ),
    "t1": text_flag("Let a stimulated echo's signal decay during its mixing time.", "ms", "Tissue", "--t1"),
}
_CELL_FLAGS = {
    "diameter": text_flag("The cells' diameter, or its volume-weighted mean.", "µm", "Tissue"),
    "k": text_flag("Exchange rate. Default 0.", "1/s", "Tissue", "--k"),
}


@with_reading()
@with_flags("options", ENGINE_FLAGS)
@with_flags("tissue", _CELL_FLAGS | TISSUE_FLAGS)
def command(
    reading: dict[str, Any],
    options: dict[str, Any],
    tissue: dict[str, str],
    sources: Sources,
    geometry: Annotated[str, option(help=one_of(GEOMETRIES), metavar="NAME", panel="Tissue")] = "lattice",
    seed: Seed = 0,
    output: Annotated[Path | None, option("--output", "-o", help="Write the signals.", metavar="CSV")] = None,
    as_json: Json = False,
) -> None:
    """Simulate the signals of waveforms or a protocol in a model tissue."""
    import wavedesign as wd
    from wavedesign._runtime.files import check_output
    from wavedesign.simulation.substrate import make_substrate

    if output:
        check_output(output)
    substrate = make_substrate(geometry, **tissue)
    protocol = wd.load_protocol(*sources, **reading)
    with progress_bar("Simulating") as progress:
        signals = wd.simulate(protocol, substrate, seed=seed, progress=progress, **options)
    if output:
        signals.save(output)
    settings = signals.settings
    if as_json:
        print_json({**settings, "measurements": signals.rows()} | given(file=output))
        return
    print_rows(signals.rows())
    if "k_realized" in settings:
        print(f"\nExchange rate: {settings['k']:g} s⁻¹ nominal, {settings['k_realized']:.4g} s⁻¹ realized.")
    if output:
        print(printable(f"Wrote {output}."))
