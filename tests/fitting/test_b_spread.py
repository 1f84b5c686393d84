"""Shells whose volumes differ in b."""

import numpy as np
import pytest
from scanner_files import save
from small_cross import PROTOCOL, WAVEFORMS

import wavedesign as wd
from wavedesign.fitting.b_spread import BSpread

pytestmark = pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")


@pytest.mark.parametrize("seed", range(10))
def test_a_few_nodes_give_the_mean_over_all_the_volumes(seed):
    rng = np.random.default_rng(seed)
    shells = [np.full(5, 2.0), *((np.sqrt(b) + rng.uniform(-0.3, 0.3, 30)) ** 2 for b in (0.3, 1, 3, 10))]
    spread, diffusivities = BSpread.of(shells), rng.uniform(0, 3, (1, 4))
    nodes = np.exp(-spread.b[:, None] * diffusivities).mean(axis=1)
    exact = [np.exp(-b[:, None] * diffusivities).mean() for b in shells]
    assert np.bincount(spread.shell, spread.share * nodes) == pytest.approx(exact, abs=1e-4)
    assert np.bincount(spread.shell)[0] == 1 and np.bincount(spread.shell).max() <= 4


def test_shells_of_one_b_need_no_nodes():
    assert BSpread.of([np.zeros(3), np.array([0.999, 1.001]), np.array([5.0])]) is None


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("spectral", {}),
        ("distribution", {}),
        ("cells", {"fraction": 0.7, "diffusivity": 1.2, "diffusivity_out": 0.6}),
    ],
)
def test_each_kind_of_model_finds_in_wide_shells_what_made_them(model, options, tmp_path):
    rows = [(name, b, b * share) for name in WAVEFORMS for b in (0, 1, 2, 3, 4) for share in (0.6, 0.9, 1.4)]
    measurements = [wd.Measurement(name, b) for name, _, b in rows if b]
    signals = wd.simulate(
        wd.Protocol(PROTOCOL.waveforms, measurements), wd.Lattice(6, 8), engine="bloch-torrey"
    )
    truth = wd.fit(signals, model=model, **options)
    own = {
        (name, round(b, 6)): signal
        for name, b, signal in zip(signals.waveform, signals.b, truth.predicted, strict=True)
    }
    image = save(tmp_path / "dwi.nii", [[[[1000 * own.get((name, round(b, 6)), 1) for name, _, b in rows]]]])
    (tmp_path / "b.csv").write_text(
        "waveform,b_nominal,b\n" + "\n".join(",".join(map(str, row)) for row in rows)
    )
    maps = wd.fit_images(
        image, volumes=tmp_path / "b.csv", protocol=PROTOCOL, model=model, sigma=0, **options
    )
    assert len(maps.settings["shells"]) == 20 and maps.medians["rms"] < 1e-4
    assert maps.medians["k"] == pytest.approx(truth.k, rel=0.02)


def stimulated(width, mixing, gap=5):
    t, g = np.array([0, 1, width - 1, width]), np.array([0, 1.0, 1, 0])
    events = ("storage", width + gap), ("recall", width + gap + mixing)
    second = t + width + 2 * gap + mixing
    timeline = wd.Timeline(events, ((0, width), (second[0], second[-1])))
    return wd.Waveform(np.append(t, second), np.append(g, -g), timeline=timeline)


@pytest.mark.parametrize("images", [1, 4])
def test_an_export_with_stimulated_echoes_is_fitted_from_its_bval(images, tmp_path):
    pytest.importorskip("pypulseq")
    waveforms = {
        f"waveform{n}": stimulated(*each).scaled_to(3)
        for n, each in enumerate([(14, 40), (24, 40), (10, 120), (10, 300)], 1)
    }
    protocol = wd.Protocol(waveforms, [wd.Measurement(name, b) for name in waveforms for b in (1, 2, 3)])
    wd.export(protocol, tmp_path / "scan.seq", "pulseq", directions=6, matrix=8)
    table = np.genfromtxt(next(tmp_path.glob("*_volumes.csv")), delimiter=",", names=True, dtype=None)
    b = table["b"]
    assert abs(b - table["b_nominal"]).max() > 0.3
    signal = np.exp(
        -table["mixing"] / 1000
        - b * (0.5 + 4e-6 * table["vomega"])
        + 0.04 * b**2 * (1 - 2e-3 * table["gamma"])
    )
    parts = [table["waveform"] == name for name in waveforms] if images > 1 else [b >= 0]
    for number, part in enumerate(parts):
        np.savetxt(tmp_path / f"s{number}.bval", 1000 * b[part])
        save(tmp_path / f"s{number}.nii", [[[1000 * signal[part]]]])
    maps = wd.fit_images(sorted(tmp_path.glob("s?.nii")), protocol=protocol, sigma=0)
    assert (maps.medians["k"], maps.medians["e_r"]) == pytest.approx((2, 4), rel=0.01)
    assert len(maps.settings["shells"]) == 16 and not any("nominal" in each for each in maps.warnings)
    if images == 1:
        nominal = wd.fit_images(tmp_path / "s0.nii", protocol=protocol, bval=tmp_path / "scan_nominal.bval")
        assert any("probably the nominal ones" in each for each in nominal.warnings)
