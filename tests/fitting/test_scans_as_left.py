"""Scans as scanners and converters leave them: the same maps, or a refusal that names the cause."""

import csv
import re
import warnings
from itertools import chain

import numpy as np
import pytest
import scanner_files as files
from scanner_files import Phantom, split, write_scheme, write_series, write_table

import wavedesign as wd

pytestmark = pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")

# In the order in which they befall a scan.
TO_VOLUMES = {
    "crusher": files.crush,
    "drift": files.drift,
    "adc": files.append_adc,
    "trace": files.append_trace,
    "noise at b = 0": files.append_noise,
    "weighted noise": lambda phantom: files.append_noise(phantom, shell=2),
    "b in lengths": files.b_in_lengths,
    "five for zero": files.five_for_zero,
    "zero directions": files.zero_directions,
}
TO_FILES = ("turned mask", "qform", "pixdim", "sigma with holes", "shell's order", "sidecars")
LAYOUTS = ("table", "table by waveform", "table by shell", "scheme", "scheme by waveform")

# What a refusal must name, for the changes that may be refused.
CAUSES = {
    "shell's order": "contradict|lengths",
    "weighted noise": "--leave-out",
    "noise at b = 0": "--leave-out",
    "crusher": "--volumes",
    "zero directions": "--leave-out",
}


def fit_after(changes, layout, folder, seed=0, **options):
    phantom, rng = Phantom(), np.random.default_rng(seed)
    scheme = write_scheme(folder, phantom.volumes)
    for name, change in TO_VOLUMES.items():
        if name in changes:
            change(phantom)
    header = next((each for each in ("pixdim", "qform") if each in changes), "both")
    parts = split(phantom.volumes, layout.split()[-1]) if "by" in layout else [phantom.volumes]
    images = []
    for number, part in enumerate(parts, 8 if "shell's order" in changes else 2):
        sidecar = {"EchoTime": 0.11, "SeriesNumber": number} if "sidecars" in changes else {}
        images.append(write_series(folder, f"{number}_dwi", part, header, **sidecar))
    options |= (
        {"volumes": write_table(folder, [*chain(*parts)])} if "table" in layout else {"protocol": scheme}
    )

    orientation = [[0, 1], [1, 1], [2, 1]]
    if "turned mask" in changes:
        orientation = np.column_stack([rng.permutation(3), rng.choice([-1, 1], 3)])
    mask = files.save_turned(folder / "mask.nii", phantom.mask, orientation, header)
    if "sigma with holes" in changes:
        holes = rng.choice([1, 1, np.nan, 0], phantom.shape)
        options["sigma"] = files.save_turned(folder / "sigma.nii", holes, orientation)
    return wd.fit_images(sorted(images, key=str), mask=mask, **options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with warnings.catch_warnings(action="ignore"):
        return fit_after([], "table", tmp_path_factory.mktemp("plain"))


def assert_same_maps(maps, plain):
    np.testing.assert_array_equal(maps["status"] > 0, plain["status"] > 0)
    for name in ("diameter", "k", "e_d", "v_d"):
        # Volumes that share an S₀ in one layout have their own in another, which changes the noise.
        difference = (maps[name] - plain[name])[plain["status"] > 0]
        assert abs(np.median(difference)) < 0.2 * plain.medians[f"{name}_stderr"], name
        assert np.percentile(abs(difference), 90) < 1.5 * plain.medians[f"{name}_stderr"], name


def assert_same_or_refused(changes, layout, folder, plain, seed=0):
    try:
        maps = fit_after(changes, layout, folder, seed)
    except wd.InputError as error:
        assert any(re.search(CAUSES[name], str(error)) for name in changes if name in CAUSES), error
    else:
        assert_same_maps(maps, plain)


def test_the_plain_scan_gives_the_truth_and_no_warning(plain):
    assert [plain.medians[name] for name in ("k", "e_r", "v_d")] == pytest.approx(
        [files.K, files.E_R, files.V_D], rel=0.02
    )
    assert not plain.warnings and plain.drift["status"] == "none found"


@pytest.mark.thorough
@pytest.mark.parametrize("change", [*TO_VOLUMES, *TO_FILES])
def test_each_change_alone_is_put_right(change, plain, tmp_path):
    for layout in ("table", "scheme by waveform"):
        if change == "shell's order" and "by" in layout:
            with pytest.raises(wd.InputError, match=r"10, 11, 8, 9\. A shell's \* .* --order series"):
                fit_after([change], layout, tmp_path)
            assert_same_maps(fit_after([change], layout, tmp_path, order="series"), plain)
        else:
            assert_same_maps(fit_after([change], layout, tmp_path), plain)


@pytest.mark.parametrize("seed", range(60))
def test_changes_together_give_the_same_maps_or_name_their_cause(seed, plain, tmp_path):
    rng = np.random.default_rng(seed)
    changes = [name for name in (*TO_VOLUMES, *TO_FILES) if rng.random() < 0.3]
    layout = LAYOUTS[seed % len(LAYOUTS)]
    # Together these two leave no trace of b. Files of one shell each leave none of when they were scanned.
    lost = {"zero directions"} if "b in lengths" in changes else set()
    lost |= {"drift"} if layout == "table by shell" else set()
    assert_same_or_refused([name for name in changes if name not in lost], layout, tmp_path, plain, seed)


def expected_cases(reference_data):
    with (reference_data / "scans" / "expected.csv").open(encoding="utf-8") as file:
        return {row["case"]: row["command"].split() for row in csv.DictReader(file)}


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("case", "more", "k", "voxels"),
    [
        ("stimulated_shells", [], 3, 300),
        ("zero_bvec", [], 8, 300),
        ("whole_runs", ["--waveforms", "all"], 8, 300),
        ("sigma_nan", [], 8, 300),
        ("series_order", ["--waveforms", "pair_4,pair_1,pair_2,pair_3"], 8, 300),
        ("b_in_bvec", [], 8, 300),
        ("noise_volumes", [], 8, 300),
        ("image_per_shell", [], 8, 300),
        ("small_b_without_pulses", [], 8, 300),
        ("mask_flipped", [], 8, 105),
    ],
)
def test_the_reference_scans(case, more, k, voxels, reference_data, cli, monkeypatch):
    monkeypatch.setattr("wavedesign.plots.maps_report.maps_html", lambda maps: "")
    folder = reference_data / "scans" / case
    words = [
        folder / word if (folder / word).is_file() else word for word in expected_cases(reference_data)[case]
    ]
    found = cli(*words, *more).json
    assert found["medians"]["diameter"] == pytest.approx(6, rel=0.02)
    noise = 2 * found["medians"]["k_stderr"] / np.sqrt(voxels)
    assert found["medians"]["k"] == pytest.approx(k, abs=max(0.05 * k, noise)) and found["voxels"] == voxels
    if more:
        assert " ".join(more) in cli(*words, code=2).stderr


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["cord", "cortex", "crystal"])
def test_measured_scans_lose_no_volume_and_get_no_drift(name, reference_data):
    folder, model = reference_data / name, "distribution" if name == "crystal" else "cumulant"
    maps = wd.fit_images(folder / "dwi.nii.gz", volumes=folder / "volumes.csv", model=model)
    assert "leave_out" not in maps.settings and maps.drift["status"] != "corrected"
