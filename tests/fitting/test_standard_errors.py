"""Two standard errors cover the truth in about 95% of noisy fits, however few the shells."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
from small_cross import PROTOCOL

import wavedesign as wd

pytestmark = pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")

SIX = [(1, 0), (1, 4.5), (2, 1.5), (2, 5), (3, 4.5), (4, 2.5)]
THIRTY = [(1, 0), (2, 0)] + [(number, b) for number in (1, 2, 3, 4) for b in np.linspace(0.7, 5, 7)]
CUMULANT = {"e_d": 0.3, "e_r": 6, "v_d": 0.06, "k": 4}
NEURITES = {"k": 35, "fraction": 0.35, "diffusivity": 2.5, "diffusivity_out": 1}
VOXELS = 3000


def clean(model, shells):
    protocol = replace(
        PROTOCOL, measurements=[wd.Measurement(f"waveform{number}", b) for number, b in shells]
    )
    signals = wd.simulate(protocol, wd.Neurites(**NEURITES))
    if model == "neurites":
        return signals, NEURITES
    return replace(
        signals, signal=wd.representation(signals.b, signals.gamma, signals.vomega, **CUMULANT)
    ), CUMULANT


def assert_covered(truth, values, errors):
    for name, value in truth.items():
        assert 0.92 <= np.mean(abs(values(name) - value) < 2 * errors(name)) <= 0.98, name


def image_fit(folder, signals, noise, repeats=1, **options):
    """`noise` is the σ of each voxel and shell."""
    repeated = signals._subset(np.arange(signals.b.size).repeat(repeats))
    real, imaginary = np.random.default_rng(0).normal(size=(2, VOXELS, repeated.b.size))
    sigma = np.broadcast_to(noise, (VOXELS, signals.b.size)).repeat(repeats, axis=1)
    image = np.hypot(1000 * repeated.signal + sigma * real, sigma * imaginary)
    nibabel.save(nibabel.Nifti1Image(image.reshape(VOXELS // 10, 10, 1, -1), np.eye(4)), folder / "dwi.nii")
    repeated.save(folder / "volumes.csv")
    return wd.fit_images(folder / "dwi.nii", volumes=folder / "volumes.csv", protocol=PROTOCOL, **options)


@pytest.mark.thorough
@pytest.mark.parametrize("snr", [None, 3000])
@pytest.mark.parametrize(("model", "shells"), [("cumulant", SIX), ("cumulant", THIRTY), ("neurites", SIX)])
def test_tables_with_known_and_unknown_noise(model, shells, snr):
    signals, truth = clean(model, shells)
    fits = wd.fit_many(signals, signals.noisy(3000, VOXELS), model=model, snr=snr, s0="fit")
    assert_covered(truth, fits.parameters.get, fits.stderr.get)


@pytest.mark.parametrize("sigma", [2, None])
def test_an_image_of_six_shells(tmp_path, sigma):
    signals, truth = clean("cumulant", SIX)
    maps = image_fit(tmp_path, signals, 2, sigma=sigma)
    assert_covered(truth, maps.__getitem__, lambda name: maps[f"{name}_stderr"])
    # One residual alone would need errors that are about five times as wide.
    assert maps.medians["k_stderr"] == pytest.approx(maps["k"].std(), rel=0.15)


def test_unknown_noise_that_differs_between_voxels(tmp_path):
    signals, _ = clean("cumulant", THIRTY)
    maps = image_fit(tmp_path, signals, np.geomspace(0.5, 8, VOXELS)[:, None], sigma="none")
    for part in (np.s_[:100], np.s_[-100:]):
        assert_covered(
            {"k": 4},
            lambda name, part=part: maps[name][part],
            lambda name, part=part: maps[f"{name}_stderr"][part],
        )


def test_signals_near_the_rician_floor(tmp_path):
    signals, _ = clean("cumulant", THIRTY)
    truth = CUMULANT | {"e_d": 0.8, "v_d": 0.08}
    weak = replace(signals, signal=wd.representation(signals.b, signals.gamma, signals.vomega, **truth))
    maps = image_fit(tmp_path, weak, 30, repeats=30, sigma=30, s0="shared")
    assert_covered({"e_d": 0.8, "v_d": 0.08}, maps.__getitem__, lambda name: maps[f"{name}_stderr"])


def test_a_misfit_widens_the_errors_of_a_known_noise():
    signals, _ = clean("cumulant", THIRTY)
    wrong = replace(signals, signal=signals.signal + 0.01 * np.sin(7 * signals.b))
    exact, known, unknown = wd.fit(signals, snr=1000), wd.fit(wrong, snr=1000), wd.fit(wrong)
    assert exact.noise == pytest.approx(1e-3) and known.noise == pytest.approx(unknown.noise)
    assert known.stderr["k"] > 5 * exact.stderr["k"]
