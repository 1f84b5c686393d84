"""No volume has an unwanted echo, by a Bloch simulation of the exported file."""

from dataclasses import replace

import numpy as np
import pytest
from coils import on_raster
from played import pulsed, stimulated, tensor

import wavedesign as wd
from wavedesign.core import Timeline

bloch = pytest.importorskip("slice_signals")
SMALL = {"matrix": 8, "dummies": 0, "navigators": 0, "b0": 1, "tr": 400}


def twice_refocused():
    lobe = np.array([0, 1, 7, 8])
    t = np.concatenate([lobe + start for start in (0, 18, 42, 64)])
    g = np.outer([40, 40, -40, -40], [0, 1, 1, 0]).ravel()
    return wd.Waveform(t, g, timeline=Timeline.refocused_at(13, 57), scanner=wd.Scanner())


WAVEFORMS = {
    "spin echo": pulsed,
    "stimulated": lambda: replace(stimulated(150), g=3 * stimulated(150).g),
    "short mixing": lambda: stimulated(10.5),
    "twice refocused": twice_refocused,
}


def margin_of(result):
    return next(row for row in result.checks if row["name"] == "Unwanted echoes")


def b_at(cycles, waveform, thickness):
    """The b at which the encoding's highest q is this many cycles across the slice."""
    highest = abs(wd.metrics.q(waveform)).max() * 1e3 * thickness / (2 * np.pi)
    return float(wd.metrics.b(waveform)) * (np.asarray(cycles) / highest) ** 2


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore:Unwanted echoes", "error:A plain spin echo")
@pytest.mark.parametrize(("seed", "kind"), list(enumerate(WAVEFORMS)))
def test_every_volume_has_the_same_signal(tmp_path, seed, kind):
    random, waveform = np.random.default_rng(seed), WAVEFORMS[kind]()
    thickness, highest = (
        random.uniform(2.5 if kind == "short mixing" else 2, 5),
        float(wd.metrics.b(waveform)),
    )
    # The crushers and the spoilers have up to about 30 cycles, so that is where the encoding can undo them.
    b = b_at(np.arange(1, 30, 1.5) + random.uniform(0, 1.5), waveform, thickness)
    b = [*b[b < highest], 0.02, 0.999 * highest]
    options = {"b": b, "directions": ["z", "-z"], "thickness": thickness, "rf_duration": 3.5} | SMALL
    result = wd.export(waveform, tmp_path / "w.seq", **options)
    signals = bloch.echoes(result.files[0])
    assert len(signals) == len(result.volumes)
    # The check is a bound, which a second 180° pulse can take over its limit.
    bound = margin_of(result)["value"] / 100
    assert bloch.spread(signals) < min(0.02, 2 * bound + 1e-3)
    assert bound < (0.03 if kind == "twice refocused" else 0.01)


@pytest.mark.parametrize("b", [2.2, 4.0])
def test_a_stored_protocol_keeps_its_signs_and_says_how_far_off_it_is(tmp_path, b):
    # In these units the encoding undoes the crusher and half of the slice gradient at b = 4.
    measurement = wd.Measurement("w", b * b_at(3, pulsed(), 3))
    protocol = wd.Protocol({"w": pulsed()}, [measurement], wd.Scanner(), order=1)
    with pytest.warns(wd.WavedesignWarning, match="Unwanted echoes.* --order new"):
        result = wd.export(protocol, tmp_path / "w.seq", direction="-z", **SMALL)
    unweighted, weighted = bloch.echoes(result.files[0])
    error = 100 * abs(weighted / unweighted - 1).max()
    assert result.volumes[1]["z"] == -1 and 0.5 < error <= margin_of(result)["value"]
    mended = wd.export(protocol, tmp_path / "w.seq", direction="-z", order="new", **SMALL)
    assert mended.volumes[1]["z"] == 1 and bloch.spread(bloch.echoes(mended.files[0])) < 0.005


def test_a_direction_is_kept_where_it_does_no_harm(tmp_path):
    result = wd.export(pulsed(), tmp_path / "w.seq", b=1, directions=["-z", "-x"], **SMALL)
    assert sorted(round(row["x"] + row["z"]) for row in result.volumes) == [-1, -1, 0]


@pytest.mark.filterwarnings("ignore:Unwanted echoes")
def test_the_table_counts_the_crushers_that_each_volume_plays(tmp_path):
    b = b_at(np.arange(8, 24, 2), twice_refocused(), 3)
    result = wd.export(twice_refocused(), tmp_path / "w.seq", b=b, direction="z", fat_sat=False, **SMALL)
    sequence = bloch.read(result.files[0])
    g = on_raster(sequence, 0.002)[: round(len(result.volumes) * result.tr / 0.002), 2]
    centers = [1e3 * np.ravel(times[0]) for times in sequence.waveforms_and_times()[1:3]]
    t, areas = 0.002 * np.arange(len(g)), set()
    for row, start, (first, second) in zip(
        result.volumes, centers[0], centers[1].reshape(-1, 2), strict=True
    ):
        shot = (start < t) & (t < start + result.te)
        effective = np.where((first < t[shot]) & (t[shot] < second), -g[shot], g[shot])
        assert row["b_zz"] == pytest.approx(tensor(effective[:, None] / 1e3, 2e-6)[0, 0], rel=1e-3, abs=2e-6)
        areas.add(round(g[abs(t - second) < 6].sum(), -2))
    assert len(areas) > 1


def test_weak_crushers_draw_a_warning(tmp_path):
    with pytest.warns(wd.WavedesignWarning, match=r"Unwanted echoes.* volume 0 .*--crusher"):
        result = wd.export(pulsed(), tmp_path / "w.seq", crusher=0.5, **SMALL)
    assert margin_of(result)["margin"] < 0 and "Unwanted echoes can" in result.files[-1].read_text("utf-8")
