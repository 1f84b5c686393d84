"""Drift, from the volumes at b = 0."""

import numpy as np
import pytest
import scanner_files as files
from scanner_files import Phantom, split, write_scheme, write_series, write_table

import wavedesign as wd

pytestmark = pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")


def fit(phantom, folder, te=True, **options):
    table = write_table(folder, phantom.volumes, **({"te": 110} if te else {}))
    return wd.fit_images(write_series(folder, "dwi", phantom.volumes), volumes=table, **options)


def with_b0_first(phantom):
    phantom.volumes.sort(key=lambda one: (one.waveform, one.b > 0))


@pytest.mark.parametrize(("change", "bend"), [(-0.05, 0), (0.05, 0), (-0.05, 1), (-0.1, -0.5)])
@pytest.mark.parametrize("te", [True, False])
def test_drift_is_found_and_corrected(change, bend, te, tmp_path):
    phantom = Phantom(snr=500)
    files.drift(phantom, change, bend)
    maps = fit(phantom, tmp_path, te)
    assert maps.drift["change"] == pytest.approx(change, rel=0.1)
    assert maps.medians["k"] == pytest.approx(files.K, rel=0.05) and not maps.warnings


def test_drift_that_is_left_reads_as_exchange(tmp_path):
    phantom = Phantom()
    files.drift(phantom)
    maps = fit(phantom, tmp_path, drift="none")
    assert abs(maps.medians["k"] - files.K) > 1 and maps.drift["status"] == "not corrected"


def test_each_image_may_drift_in_its_own_way(tmp_path):
    phantom, images = Phantom(), []
    scheme = write_scheme(tmp_path, phantom.volumes)
    for number, part in enumerate(split(phantom.volumes, "waveform")):
        phantom.volumes = part
        files.drift(phantom, 0.03 * (number - 1))
        images.append(write_series(tmp_path, f"s{number}", phantom.volumes))
    maps = wd.fit_images(images, protocol=scheme)
    assert np.array(maps.drift["curve"])[20::21] == pytest.approx([0.97, 1, 1.03, 1.06], abs=0.002)
    assert maps.medians["k"] == pytest.approx(files.K, rel=0.03)


def test_without_drift_the_correction_adds_no_scatter(tmp_path):
    found = {"auto": [], "none": []}
    for seed in range(15):
        phantom = Phantom(seed, snr=50, shape=(6, 5, 2))
        for drift, maps in found.items():
            maps.append(fit(phantom, tmp_path, drift=drift)["k"][phantom.mask])
    assert np.nanstd(found["auto"]) < 1.02 * np.nanstd(found["none"])


def test_volumes_at_the_start_are_not_extrapolated(tmp_path):
    phantom = Phantom()
    with_b0_first(phantom)
    first = phantom.volumes[::21]
    phantom.change(lambda one: {"signal": one.signal * (0.98 if any(one is each for each in first) else 1)})
    assert fit(phantom, tmp_path, te=False).drift["status"] == "not measurable"


def test_drift_between_series_is_corrected_if_they_have_one_te_and_else_told(tmp_path):
    phantom = Phantom()
    with_b0_first(phantom)
    files.drift(phantom)
    assert any("--s0 shared" in each for each in fit(phantom, tmp_path, te=False).warnings)
    by_scheme = wd.fit_images(tmp_path / "dwi.nii", protocol=write_scheme(tmp_path, phantom.volumes))
    for maps in (by_scheme, fit(phantom, tmp_path, te=False, s0="shared")):
        assert maps.medians["k"] == pytest.approx(files.K, rel=0.03)
