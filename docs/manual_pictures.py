"""Draws the pictures of the manual's pages, from the files that a page's examples leave in the folder."""

import io
from functools import partial
from pathlib import Path

import nibabel
from PIL import Image

import wavedesign as wd

IMAGES = Path(__file__).resolve().parent / "images"


def keep(source, name):
    """Store a figure or a PNG file with few colors, which makes it a third of the size."""
    if not isinstance(source, str):
        figure, source = source, io.BytesIO()
        figure.savefig(source, format="png", dpi=130)
    Image.open(source).convert("RGB").quantize(256).save(IMAGES / f"{name}.png", optimize=True)


def tutorial():
    keep("waveform.png", "waveform")
    keep("cross/protocol.png", "protocol")


def gallery():
    for file in Path().glob("*.txt"):
        waveform, figure = wd.load(file), wd.plots.new_figure(8, 2.3)
        axes, found = figure.add_subplot(), wd.analyze(waveform)
        wd.plots.gradient(waveform, waveform.scanner, axes=axes)
        te = f", TE = {found.te:g} ms" if found.te else ""
        axes.set_title(f"Γ = {found.gamma:.0f} ms, τ = {found.tau:.0f} ms, b = {found.b:.3g} ms/µm²{te}")
        keep(figure, f"gallery_{file.stem}")


def draw_waveforms(figure, protocol):
    """One above the other, on one axis of time."""
    panels = figure.subplots(len(protocol.waveforms), sharex=True, sharey=True)
    for axes, (name, waveform) in zip(panels, protocol.waveforms.items(), strict=True):
        axes.axhline(0, color="0.8", linewidth=0.8)
        axes.plot(waveform.t, waveform.g)
        axes.text(1.01, 0.5, name, transform=axes.transAxes, verticalalignment="center")
    panels[-1].set_xlabel("time (ms)")
    figure.supylabel("effective gradient (mT/m)", fontsize="medium")


def study(name, folder):
    protocol = wd.load_protocol(folder)
    figure = wd.plots.new_figure(8, 0.8 + 0.8 * len(protocol.waveforms))
    draw_waveforms(figure, protocol)
    keep(figure, f"{name}_protocol")
    keep("maps.png", f"{name}_maps")


def tumor():
    """The study's own pictures, and the one that opens the README and the manual."""
    study("tumor", "study")
    figure = wd.plots.new_figure(10, 3.6)
    played, fitted = figure.subfigures(1, 2)
    draw_waveforms(played, wd.load_protocol("study"))
    played.suptitle("What to play: ten minutes for tumor cells")
    titles = {"diameter": "cell diameter (µm)", "k": "exchange rate (s⁻¹)"}
    for axes, (name, title) in zip(fitted.subplots(1, 2), titles.items(), strict=True):
        values = nibabel.load(f"maps/{name}.nii.gz").get_fdata()[..., 0]
        fitted.colorbar(axes.imshow(values), ax=axes, orientation="horizontal", label=title)
        axes.set_axis_off()
    fitted.suptitle("What you get: maps of a simulated phantom")
    keep(figure, "overview")


PICTURES = {
    "tutorial.md": tutorial,
    "gallery.md": gallery,
    "study-gray-matter.md": partial(study, "gray_matter", "study"),
    "study-tumor.md": tumor,
    "study-mouse.md": partial(study, "mouse", "mouse"),
}
