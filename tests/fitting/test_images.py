"""Image fits, on phantoms made from an export's own table and on measured images."""

import csv
import gzip
import json
import struct
from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import stats
from small_cross import PROTOCOL

import wavedesign as wd
from wavedesign.fitting.images.rician import without_floor
from wavedesign.sequences.ordering import plan_scan

pytestmark = pytest.mark.filterwarnings("ignore:kΓ reaches")

AFFINE = np.array([[0, -2, 0, 90], [1.5, 0, 0, -20], [0, 0, 3, 7], [0, 0, 0, 1]])
TRUTH = {"e_d": 0.45, "e_r": 8.0, "v_d": 0.06, "k": 6.0}


def save(path, values, affine=AFFINE):
    nibabel.save(nibabel.Nifti1Image(np.asarray(values, np.float32), affine), path)
    return path


class Scan:
    def __init__(self, folder):
        self.folder, self.protocol = folder, PROTOCOL.with_b("0:5")
        wd.export(self.protocol, folder / "scan", "fsl", directions=6)
        self.table, self.bval = (next(folder.rglob(ending)) for ending in ("*_volumes.csv", "*.bval"))
        self.rows = list(csv.DictReader(self.table.read_text().splitlines()))

    def signal(self, **changes):
        b, gamma, vomega = (
            np.array([float(row[key]) for row in self.rows]) for key in ("b", "gamma", "vomega")
        )
        return 1000 * wd.representation(b, gamma, vomega, **TRUTH | changes)

    def noisy(self, snr, shape=(30, 20, 2), **changes):
        noise = np.random.default_rng(0).normal(size=(*shape, len(self.rows), 2)) @ [1, 1j]
        return abs(self.signal(**changes) + 1000 / snr * noise)

    def fit(self, values, **options):
        return wd.fit_images(save(self.folder / "dwi.nii", values), volumes=self.table, **options)


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return Scan(tmp_path_factory.mktemp("scan"))


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("wavedesign.plots.maps_report.maps_html", lambda maps: "")


def test_the_floor_is_that_of_the_rician_distribution():
    signal = np.array([0.3, 1, 2, 5, 30])
    assert without_floor(7 * stats.rice(signal).mean(), np.array(7.0)) == pytest.approx(7 * signal, rel=2e-3)


def test_a_phantom_gives_back_its_tissue_its_noise_and_honest_errors(scan):
    maps = scan.fit(scan.noisy(100, k=4))
    assert maps.medians["k"] == pytest.approx(4, abs=0.3)
    assert maps.medians["e_d"] == pytest.approx(0.45, rel=0.005)
    assert maps.settings["sigma"] == pytest.approx([10] * 4, rel=0.05)
    assert maps.medians["k_stderr"] == pytest.approx(maps["k"].std(), rel=0.1)
    assert maps.medians["misfit"] == pytest.approx(1, abs=0.06) and not maps.warnings


def test_the_correction_removes_most_of_the_floors_bias(scan):
    values = scan.noisy(20, (60, 50, 1), e_d=0.7, v_d=0.08)
    sigma = save(scan.folder / "sigma.nii.gz", np.full(values.shape[:3], 50))
    plain, *corrected = (
        scan.fit(values, sigma=each).medians["v_d"] - 0.08 for each in ("none", None, 50, sigma)
    )
    assert plain > 0.015 and max(map(abs, corrected)) < 0.25 * plain


def test_directions_are_averaged_and_a_voxel_is_the_fit_of_its_means(scan):
    values = scan.noisy(50, (3, 1, 1))
    keys = [(row["waveform"], float(row["b_nominal"])) for row in scan.rows]
    signals = wd.simulate(scan.protocol, wd.Free(), engine="bloch-torrey")
    means = [
        values[1, 0, 0, [key == (m.waveform, m.b) for key in keys]].mean() for m in scan.protocol.measurements
    ]
    expected = wd.fit_many(signals, means, s0="fit")
    assert scan.fit(values, sigma="none", s0="shared")["k"][1, 0, 0] == pytest.approx(expected.k, abs=0.02)


def test_the_folder_has_the_inputs_geometry_and_bad_voxels_get_no_number(scan, cli):
    values = scan.noisy(100, (6, 5, 4))
    values[0, 0, 0], values[1, 0, 0, 17], values[2, 0, 0, 3] = 0, np.nan, np.inf
    values[3, 0, 0], values[4, 0, 0] = scan.signal(), scan.signal(k=-4)
    mask = np.ones((6, 5, 4))
    mask[5] = 0
    flags = "--volumes", scan.table, "--mask", save("mask.nii.gz", mask), "-o", "maps", "--json"
    found = cli("fit", save("<b>.nii.gz", values), *flags).json
    assert found["voxels"] == 97 and all(Path(file).is_file() for file in found["files"])
    k, status = (nibabel.load(f"maps/{name}.nii.gz") for name in ("k", "status"))
    np.testing.assert_allclose(k.affine, AFFINE)
    assert k.shape == (6, 5, 4) and k.header["descrip"] == b"k (s-1)"
    assert status.get_fdata()[:, 0, 0].tolist() == [0, 0, 0, 1, 2, 0]
    assert np.isnan(k.get_fdata()[[0, 1, 2, 5], 0, 0]).all() and np.isfinite(k.get_fdata()[:5, 1:]).all()
    record, page = json.loads(Path("maps/maps.json").read_text()), Path("maps/report.html").read_text()
    assert (record["version"], record["units"]["k_stderr"]) == (1, "s⁻¹")
    assert page.count('src="data:image/png') == 4 and "<b>.nii" not in page and "://" not in page


def test_a_mask_is_made_and_series_are_joined_with_their_own_scales(scan, tmp_path):
    values = scan.noisy(100, (12, 10, 1))
    values[:6] = scan.noisy(100, (6, 10, 1), e_d=1e3) * (scan.signal() < 1000) + 12
    parts = zip(
        (1, 0.5, 2, 1.5), np.split(values, 4, axis=-1), np.split(np.loadtxt(scan.bval), 4), strict=True
    )
    for number, (scale, part, b) in enumerate(parts):
        save(tmp_path / f"w{number}.nii.gz", scale * part)
        np.savetxt(tmp_path / f"w{number}.bval", b[None])
    images = sorted(tmp_path.glob("w*.nii.gz"))
    by_table, by_bval = (
        wd.fit_images(images, volumes=scan.table),
        wd.fit_images(images, protocol=scan.protocol),
    )
    assert (by_table["status"][:6] == 0).all() and (by_table["status"][6:] > 0).all()
    assert [by_table.medians[f"s0_{n}"] for n in "1234"] == pytest.approx([1000, 500, 2000, 1500], rel=0.005)
    np.testing.assert_allclose(by_bval["k"], by_table["k"], atol=1e-3)


@pytest.mark.thorough
def test_one_image_with_a_protocol_is_taken_in_order_or_refused(scan, tmp_path):
    image = save(tmp_path / "dwi.nii", scan.noisy(50, (2, 2, 1)))
    with pytest.warns(wd.WavedesignWarning, match="one after another"):
        maps = wd.fit_images(image, protocol=scan.protocol, bval=scan.bval, model="spectral")
    assert maps.medians["e_d"] == pytest.approx(0.45, rel=0.05)
    np.savetxt(tmp_path / "dwi.bval", np.sort(np.loadtxt(scan.bval))[None])
    with pytest.raises(wd.InputError, match="--volumes"):
        wd.fit_images(image, protocol=scan.protocol)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("b0", [None, 7])
def test_each_b0_of_an_export_stays_with_its_waveform(tmp_path, order, b0):
    shells = {"waveform1": [0, 1], "waveform2": [1, 2, 3], "waveform3": [2, 3], "waveform4": [1, 3]}
    measurements = [wd.Measurement(name, b) for name, own in shells.items() for b in own]
    protocol = wd.Protocol(PROTOCOL.waveforms, measurements, order=order)
    volumes = plan_scan(protocol, 2, b0=b0).volumes
    b = np.array([volume.b for volume in volumes])
    np.savetxt(tmp_path / "dwi.bval", 1000 * b)
    with pytest.warns(wd.WavedesignWarning):
        maps = wd.fit_images(save(tmp_path / "dwi.nii", [[[np.exp(-b)]]]), protocol=protocol, sigma=0)
    for shell in maps.settings["shells"]:
        assert {volumes[index].waveform for index in shell["volumes"]} == {shell["waveform"]}


@pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")
def test_many_voxels_at_an_upper_bound_are_told(scan):
    values = np.array([[[scan.signal(v_d=0.002, k=k) for k in (5, 5, 5, 2000)]]])
    warnings = scan.fit(values, sigma=0, fix="v_d=0.002").warnings
    assert any("25% of the voxels" in each and "k = 1000" in each for each in warnings)


@pytest.mark.parametrize("sigma", [None, "none"])
def test_a_wrong_model_is_told(scan, sigma):
    with pytest.warns(wd.WavedesignWarning, match="does not fit"):
        scan.fit(scan.noisy(100, (10, 10, 1)) + 25 * np.cos(scan.signal() / 60), sigma=sigma)


@pytest.mark.thorough
def test_a_solver_model_gives_in_an_image_what_it_gives_alone(scan):
    signals = wd.simulate(scan.protocol, wd.Lattice(9, 7), engine="bloch-torrey")
    by_row = {
        (name, b): value for name, b, value in zip(signals.waveform, signals.b, signals.signal, strict=True)
    }
    values = np.array([[[[500 * by_row[row["waveform"], float(row["b_nominal"])] for row in scan.rows]]]])
    maps = scan.fit(values, protocol=scan.protocol, model="lattice", fraction=0.7, diffusivity=1.2, sigma=0)
    assert (maps.medians["diameter"], maps.medians["k"]) == pytest.approx((9, 7), rel=0.005)


@pytest.mark.thorough
def test_a_cluster_gives_the_same_numbers(scan):
    distributed = pytest.importorskip("distributed")
    values = np.resize(scan.noisy(50), (100, 90, 2, len(scan.rows)))
    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(
        n_workers=1, processes=False, scheduler_kwargs={"dashboard": False}, **local
    ) as c:
        there = scan.fit(values, scheduler=c.scheduler_address)
    here = scan.fit(values)
    for name in here.names:
        np.testing.assert_array_equal(there[name], here[name])
    assert there.mean_fit.k == here.mean_fit.k


def huge(path):
    data = bytearray(Path(path).read_bytes())
    data[42:48] = struct.pack("<3h", 30000, 30000, 30000)
    return Path("huge.nii.gz").write_bytes(gzip.compress(data)) and "huge.nii.gz"


def cut(path, size, name):
    data = Path(path).read_bytes()
    return Path(name).write_bytes((gzip.compress(data) if name.endswith("gz") else data)[:size]) and name


def scaled(scan, factor):
    rows = [row | {key: factor * float(row[key]) for key in ("b", "b_nominal")} for row in scan.rows]
    Path("b.csv").write_text("\n".join(",".join(map(str, row)) for row in [rows[0], *map(dict.values, rows)]))
    return "b.csv"


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda scan: {"image": save("less.nii", scan.noisy(50, (4, 3, 2))[..., 1:])}, "lists 144 volumes"),
        (lambda scan: {"--mask": save("m.nii", np.ones((4, 3, 3)))}, "shape 4 × 3 × 3"),
        (lambda scan: {"--mask": save("m.nii", np.ones((4, 3, 2)), AFFINE + np.eye(4, k=3))}, "position"),
        (lambda scan: {"--mask": save("m.nii", np.zeros((4, 3, 2)))}, "No voxel inside"),
        (lambda scan: {"--mask": "maps/status.nii.gz"}, "would replace"),
        (lambda scan: {"image": cut("dwi.nii", -9, "cut.nii")}, "truncated"),
        (lambda scan: {"image": cut("dwi.nii", -9, "cut.nii.gz")}, "truncated"),
        (lambda scan: {"image": cut("dwi.nii", 100, "cut.nii")}, "not a NIfTI"),
        (lambda scan: {"image": huge("dwi.nii")}, "The limit is"),
        (lambda scan: {"--volumes": scaled(scan, 1000)}, "looks like s/mm2"),
        (lambda scan: {"--volumes": scaled(scan, 0.001)}, "wrong unit"),
        (lambda scan: {"--sigma": "5000"}, "above the brightest"),
        (lambda scan: {"--model": "cells"}, "--protocol"),
    ],
)
def test_bad_input_names_its_cause_and_existing_maps_survive(scan, cli, change, cause):
    flags = {"image": save("dwi.nii", scan.noisy(50, (4, 3, 2))), "--volumes": scan.table, "-o": "maps"}

    def run(flags, code):
        words = [
            word for flag, value in flags.items() for word in ([value] if flag == "image" else [flag, value])
        ]
        return cli("fit", *words, code=code)

    run(flags, 0)
    before = {path: path.read_bytes() for path in Path("maps").iterdir()}
    assert cause in run(flags | change(scan), 2).stderr
    assert {path: path.read_bytes() for path in Path("maps").iterdir()} == before


@pytest.mark.usefixtures("no_report")
def test_another_fit_removes_the_old_maps_and_nothing_else(scan, tmp_path):
    values = scan.noisy(100, (3, 3, 1))
    scan.fit(values, model="cumulant-full", output=tmp_path)
    (tmp_path / "t1.nii.gz").write_text("mine")
    scan.fit(values, output=tmp_path)
    assert not (tmp_path / "v_r.nii.gz").exists() and (tmp_path / "t1.nii.gz").exists()


@pytest.mark.filterwarnings("ignore:.*does not fit")
def test_the_spinal_cord(reference_data):
    cord = reference_data / "cord"
    maps = wd.fit_images(cord / "dwi.nii.gz", volumes=cord / "volumes.csv", mask=cord / "mask.nii.gz")
    assert [maps.medians[name] for name in ("e_d", "e_r", "v_d")] == pytest.approx(
        [0.418, 0.8, 0.09], rel=0.02
    )
    # Gray matter is the brighter at b = 0.
    gray, white = maps["s0_1"] > 5500, maps["s0_1"] < 3600
    assert 1 < np.median(maps["k"][gray]) < 4 and np.median(maps["k"][white]) == 0
