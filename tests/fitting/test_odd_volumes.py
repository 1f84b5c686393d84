"""Volumes, directions and voxels that are not what their files list."""

import numpy as np
import pytest
import scanner_files as files
from scanner_files import DIRECTIONS, Phantom, save, write_series, write_table

import wavedesign as wd

pytestmark = pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")


def fit(phantom, folder, **options):
    image = write_series(folder, "dwi", phantom.volumes)
    return wd.fit_images(image, volumes=write_table(folder, phantom.volumes), **options)


def blank(phantom):
    phantom.append(0, 1, DIRECTIONS[0], np.full(phantom.shape, np.nan))


def adc_like_its_shell(phantom):
    adc = np.log(np.mean(phantom.of(0, 0), axis=0) / np.mean(phantom.of(0, 1), axis=0)) * phantom.mask
    phantom.append(0, 2, DIRECTIONS[0], adc * np.mean(phantom.of(0, 2)) / adc.mean())


@pytest.mark.parametrize("snr", [30, 1000])
@pytest.mark.parametrize(
    ("change", "left_out"),
    [
        (lambda phantom: files.append_adc(phantom, DIRECTIONS[0]), [22, 44, 66, 88]),
        (lambda phantom: files.append_trace(phantom, DIRECTIONS[0]), [43]),
        (lambda phantom: files.append_noise(phantom, shell=3), [85]),
        (lambda phantom: phantom.append(0, 0, np.zeros(3), 0.5 * phantom.s0), [22]),
        (lambda phantom: phantom.append(0, 1, DIRECTIONS[0], 1e-3 * phantom.e_d), [22]),
        (lambda phantom: phantom.append(0, 0, np.zeros(3), 5000 * (phantom.e_d - 0.38)), [22]),
        (blank, [22]),
    ],
)
def test_the_signals_alone_show_an_odd_volume(change, left_out, snr, tmp_path):
    phantom = Phantom(snr=snr)
    change(phantom)
    maps = fit(phantom, tmp_path)
    assert maps.settings["leave_out"] == left_out
    assert any("Left out volume" in each and str(left_out[-1]) in each for each in maps.warnings)


def test_an_adc_map_of_the_right_brightness_shows_by_its_contrast(tmp_path):
    adc_like_its_shell(phantom := Phantom())
    assert fit(phantom, tmp_path).settings["leave_out"] == [22]


@pytest.mark.parametrize("snr", [8, 30, 1000])
@pytest.mark.parametrize("anisotropy", [0, 0.4, 0.8])
def test_fibers_and_the_noise_floor_are_no_odd_volumes(snr, anisotropy, tmp_path):
    phantom = Phantom(snr=snr, anisotropy=anisotropy, shells=(0.5, 2, 5))
    assert "leave_out" not in fit(phantom, tmp_path).settings


def test_the_user_has_the_last_word(tmp_path):
    files.append_noise(phantom := Phantom())
    assert "leave_out" not in fit(phantom, tmp_path, leave_out="none", sigma=1).settings
    assert fit(phantom, tmp_path, leave_out="2:3,9").settings["leave_out"] == [2, 3, 9, 85]
    with pytest.raises(wd.InputError, match="leave_out"):
        fit(phantom, tmp_path, leave_out=[86])


def test_a_volume_that_the_table_lacks_is_refused_by_its_number_or_left_out(tmp_path):
    phantom = Phantom()
    table, scheme = write_table(tmp_path, phantom.volumes), files.write_scheme(tmp_path, phantom.volumes)
    files.append_noise(phantom, shell=2)
    image = write_series(tmp_path, "dwi", phantom.volumes)
    for source in ({"volumes": table}, {"protocol": scheme}):
        with pytest.raises(wd.InputError, match=r"--leave-out.* 85"):
            wd.fit_images(image, **source)
        assert wd.fit_images(image, leave_out=85, **source).medians["k"] == pytest.approx(files.K, rel=0.03)


def test_a_series_of_noise_is_named(tmp_path):
    phantom = Phantom()
    phantom.change(lambda one: {"signal": one.signal * (one.waveform != 1)})
    with pytest.raises(wd.InputError, match="no signal in volumes 22, 23"):
        fit(phantom, tmp_path)
    assert fit(phantom, tmp_path, leave_out="22:42").medians["k"] == pytest.approx(files.K, rel=0.05)


def test_a_table_in_another_order_is_refused(tmp_path):
    phantom = Phantom()
    table = write_table(tmp_path, sorted(phantom.volumes, key=lambda one: one.b))
    image = save(tmp_path / "dwi.nii", np.stack([one.image for one in phantom.volumes], axis=-1))
    with pytest.raises(wd.InputError, match="in one order"):
        wd.fit_images(image, volumes=table)


@pytest.mark.parametrize("direction", [np.zeros(3), DIRECTIONS[0]])
def test_directions_are_not_taken_for_repeats(direction, tmp_path):
    phantom = Phantom(snr=100, anisotropy=0.3)
    phantom.change(lambda one: {"direction": direction})
    assert fit(phantom, tmp_path).settings["sigma"] == pytest.approx([10] * 4, rel=0.25)


def test_lengths_that_the_b_values_already_have_are_not_applied_again(tmp_path):
    phantom = Phantom()
    phantom.change(lambda one: {"direction": one.direction * np.sqrt(one.b / 3)})
    maps = fit(phantom, tmp_path)
    assert maps.medians["k"] == pytest.approx(files.K, rel=0.03) and "normalized" in maps.warnings[0]


def test_each_voxel_without_a_fit_is_counted_with_its_reason(tmp_path):
    phantom = Phantom()
    values = np.stack([one.image for one in phantom.volumes], axis=-1)
    values[4, 4, :, 30] = np.nan
    values[5, 4, :2] = 0
    values[6, 4, 0, [one.b > 0 for one in phantom.volumes]] = 0
    values[6, 5, 0, :21] = 0
    table, mask = write_table(tmp_path, phantom.volumes), save(tmp_path / "mask.nii", phantom.mask)
    maps = wd.fit_images(save(tmp_path / "dwi.nii", values), volumes=table, mask=mask)
    assert list(maps.dropped.values()) == [(~phantom.mask).sum(), 2, 3, 2]
    assert sum(maps.dropped.values()) == maps.voxels["no signal"] == (maps["status"] == 0).sum()
    assert sum("not fitted inside the mask" in each for each in maps.warnings) == 3
