import re

import numpy as np
import pytest
from played import GAMMA, lopsided, measure, measure_lines, on_raster, protocol, pulsed, truth, weightings
from scipy.io import loadmat, savemat

import wavedesign as wd


def uneven():
    """Knots and a pause that lie on no raster."""
    t = np.array([0, 1.2345, 7.7777, 10.001, 13.3333])
    g = np.array([0, 61.0, 20, -33, 0])
    return wd.Waveform(np.r_[t, 36.4321 - t[::-1]], np.r_[g, -g[::-1]], request=pulsed().request)


def planar():
    t = np.arange(2001) / 100
    x, y = 40 * np.sin(np.pi * t / 10) ** 3, 25 * np.sin(np.pi * t / 20) ** 2
    half = np.column_stack([x, y, 0 * t])
    g = np.r_[half, -half[::-1]].round(9)
    return wd.Waveform(np.r_[t, t + 29], g, request=pulsed().request)


WAVEFORMS = [pulsed, lopsided, uneven, planar]


@pytest.mark.parametrize("make", WAVEFORMS)
@pytest.mark.parametrize(
    "options", [{"format": "fwf"}, {"format": "mat"}, {"format": "camino"}, {"readout": "none"}, {}], ids=str
)
def test_what_is_written_reads_back(tmp_path, make, options):
    waveform = make()
    back = wd.load(wd.export(waveform, tmp_path, direction=(1, -2, 2), **options).files[0])
    np.testing.assert_allclose(weightings(back), truth(waveform), rtol=6e-4)
    metrics = wd.analyze(back)
    assert metrics.imbalance < 1e-5
    assert metrics.pause == pytest.approx(wd.analyze(waveform).pause, abs=0.2)
    values, vectors = np.linalg.eigh(wd.metrics.b_tensor(back))
    if make is not planar:
        assert abs(vectors[:, -1] @ [1, -2, 2]) == pytest.approx(3)
    else:
        np.testing.assert_allclose(
            values, np.linalg.eigvalsh(wd.metrics.b_tensor(waveform)), atol=1e-3 * metrics.b
        )


@pytest.mark.parametrize("make", WAVEFORMS[:3])
def test_a_pair_is_physical_within_limits_and_named_as_now_does(tmp_path, make):
    paths = wd.export(make(), tmp_path, "fwf").files
    gmax, before, pause, after = map(
        float, re.search(r"gMax-([\d.]+)_dur-([\d.]+)_([\d.]+)_([\d.]+)_A", paths[0].name).groups()
    )
    a, b = (np.loadtxt(path, skiprows=1) for path in paths)
    assert [int(path.read_text().split()[0]) for path in paths] == [len(a), len(b)]
    assert max(abs(a).max(), abs(b).max()) == pytest.approx(1, abs=1e-5) and abs(np.r_[a, b]).max() <= 1
    t, g = (
        np.r_[np.linspace(0, before, len(a)), np.linspace(0, after, len(b)) + before + pause],
        gmax * np.r_[a, -b],
    )
    np.testing.assert_allclose(measure_lines(t / 1e3, g / 1e3), truth(make()), rtol=6e-4)
    assert gmax <= 80 and (abs(np.diff(g[:, 0])) / np.diff(t)).max() <= 70.0001


def test_the_mat_file_is_physical_and_in_si_units(tmp_path):
    found = loadmat(wd.export(lopsided(), tmp_path / "w.mat").files[0])
    gwf, rf = found["gwf"], found["rf"]
    assert (gwf.shape, rf.shape, set(rf.ravel())) == ((4901, 3), (4901, 1), {1, -1})
    assert np.flatnonzero(np.diff(rf.ravel())).tolist() == [3050]
    np.testing.assert_allclose(measure(gwf * rf, found["dt"].item()), truth(lopsided()), rtol=1e-4)


def test_all_files_list_the_volumes_in_one_order(tmp_path):
    dipy = pytest.importorskip("dipy.io.gradients")
    from dipy.core.gradients import gradient_table

    source = protocol()
    # Each on its own, so that the order cannot depend on the format.
    for name in ("scan.bval", "scan.dvs", "scan_xps.mat", "scan.scheme"):
        volumes = wd.export(source, tmp_path / name, directions=6).volumes
    b, vectors = dipy.read_bvals_bvecs(str(tmp_path / "scan.bval"), str(tmp_path / "scan.bvec"))
    table = gradient_table(b, bvecs=vectors)
    assert (len(b), table.b0s_mask.sum(), (b == 1000).sum()) == (52, 4, 24)
    tensors = 1e6 * b[:, None, None] * vectors[:, :, None] * vectors[:, None, :]

    text = (tmp_path / "scan.dvs").read_text()
    listed = np.array(re.findall(r"vector\[(\d+)\]=\((.*),(.*),(.*)\)", text), dtype=float)
    assert text.startswith("[directions=52]\nNormalization = None") and listed[:, 0].tolist() == list(
        range(52)
    )
    np.testing.assert_allclose(listed[:, 1:], vectors * np.sqrt(b / 1000)[:, None], atol=2e-6)

    xps = loadmat(tmp_path / "scan_xps.mat", simplify_cells=True)["xps"]
    voigt = [
        tensors[:, i, j] * (1 if i == j else 2**0.5)
        for i, j in ((0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2))
    ]
    assert xps["n"] == 52
    np.testing.assert_allclose(xps["bt"], np.transpose(voigt), atol=1e2)
    np.testing.assert_allclose([xps["b"] / 1e6, xps["b_delta"], xps["b_eta"]], [b, b > 0, 0 * b], atol=1e-9)

    csv = np.genfromtxt(
        tmp_path / "scan_volumes.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
    )
    scheme = np.loadtxt(tmp_path / "scan.scheme", skiprows=1)
    for line, tensor, row, volume, gamma in zip(scheme, tensors, csv, volumes, xps["gamma"], strict=True):
        g = line[2:].reshape(int(line[0]), 3)
        q = GAMMA * line[1] * (g.cumsum(axis=0) - g / 2)
        np.testing.assert_allclose(q.T @ q * line[1], tensor, atol=5e5)
        assert row["waveform"] == volume["waveform"] and 1e3 * gamma == pytest.approx(row["gamma"])
        if row["b"]:
            np.testing.assert_allclose(
                measure(g, line[1]), [row["b"], row["gamma"], row["vomega"]], rtol=6e-4
            )


@pytest.mark.parametrize("name", ["scan.scheme", "scan.seq"])
def test_a_scan_reads_back_as_its_protocol(tmp_path, name):
    geometry = {"matrix": 16, "slices": 2, "dummies": 1, "fat_sat": 3} if name == "scan.seq" else {}
    wd.export(protocol(), tmp_path / name, directions=4, **geometry)
    back = wd.load_protocol(tmp_path / name)
    assert [(each.waveform, round(each.b, 3), each.repeats) for each in back.measurements] == [
        *[("scan_1", 0, 4), ("scan_1", 0.2, 4), ("scan_1", 0.5, 4), ("scan_1", 1, 8)],
        *[("scan_2", 0.2, 4), ("scan_2", 0.5, 4), ("scan_2", 1, 8)],
    ]
    np.testing.assert_allclose(weightings(back.waveforms["scan_2"])[1:], truth(lopsided())[1:], rtol=6e-4)
    with pytest.raises(wd.InputError, match="2 different waveforms"):
        wd.load(tmp_path / name)


def write_half(path, values, count=None):
    path.write_text(f"{count or len(values)}\n" + "".join(f"{value} 0 0\n" for value in values))


def test_timing_and_amplitude_come_from_flags_and_are_never_guessed(tmp_path):
    write_half(tmp_path / "x_A.txt", [0, 1, 1, 0])
    with pytest.raises(wd.InputError, match=r"partner x_B\.txt is missing"):
        wd.load(tmp_path / "x_A.txt")
    write_half(tmp_path / "x_B.txt", [0, 1, 0], count=4)
    with pytest.raises(wd.InputError, match=r"x_B\.txt, line 1: the sample count is 4, but 3 rows"):
        wd.load(tmp_path / "x_A.txt")
    write_half(tmp_path / "x_B.txt", [0, 1, 0])
    with pytest.raises(wd.InputError, match="Pass --gmax, --before, --pause, --after"):
        wd.load(tmp_path / "x_A.txt")
    with pytest.raises(wd.InputError, match=r"Pass --pause\."):
        wd.load(tmp_path / "x_A.txt", gmax=50, before=9, after=12)
    waveform = wd.load(tmp_path / "x_B.txt", gmax=50, before=9, pause=5, after=12)
    assert (waveform.t.tolist(), waveform.g[:, 0].tolist()) == (
        [0, 3, 6, 9, 14, 20, 26],
        [0, 50, 50, 0, 0, -50, 0],
    )


def test_a_whole_waveform_takes_nows_name_unless_flags_override_it(tmp_path):
    write_half(path := tmp_path / "NOW_gMax-60_sMax-40_dur-20_AB.txt", [0, 1, 0, -1, 0])
    assert (wd.load(path).t[-1], wd.load(path).g.max()) == (20, 60)
    assert (wd.load(path, duration=30).t[-1], wd.load(path, gmax=40).g.max()) == (30, 40)
    write_half(path, [0, 2, 0, -2, 0])
    with pytest.raises(wd.InputError, match="scaled to ±1"):
        wd.load(path)


GWF, RF = np.outer([0, 1, 0, 0, 1, 0], [0.05, 0, 0]), np.repeat([1, -1], 3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"dt": None}, "has no dt .* --raster"),
        ({"gwf": None, "dt": None}, "has no gwf .* It holds: rf"),
        ({"rf": RF[:-1]}, "rf must have one value for each of gwf's 6 samples"),
        ({"gwf": GWF[:, :2]}, "gwf must have"),
        ({"gwf": GWF * np.nan}, "gwf must hold finite"),
        ({"gwf": "text"}, "gwf must be an array of numbers"),
        ({"gwf": GWF * 1e3}, "--gradient-unit"),
        ({"dt": 1.0}, "--time-unit"),
        ({"dt": -1.0}, "dt must be one positive number"),
    ],
)
def test_a_bad_mat_file_is_refused_with_its_cause(tmp_path, changes, message):
    fields = {"gwf": GWF, "rf": RF, "dt": 1e-3} | changes
    savemat(tmp_path / "w.mat", {name: value for name, value in fields.items() if value is not None})
    with pytest.raises(wd.InputError, match=message):
        wd.load(tmp_path / "w.mat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("VERSION: GRADIENT_WAVEFORM\n3 0.01 0.05 0 0 -0.05 0 0\n", "line 2: the sample count is 3"),
        ("VERSION: GRADIENT_WAVEFORM\n2 0.01 0.05 0 x -0.05 0 0\n", "line 2: .* other than numbers"),
        ("VERSION: GRADIENT_WAVEFORM\n1 0.01 0 0 0\n", "no diffusion encoding"),
        ("VERSION: GRADIENT_WAVEFORM\n", "no volumes"),
        ("VERSION: BVECTOR\n1 0 0 1000\n", "Only GRADIENT_WAVEFORM"),
        ("3 0.01 0.05 0 0 -0.05 0 0\n", "does not start with"),
    ],
)
def test_a_bad_scheme_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "w.scheme").write_text(text)
    with pytest.raises(wd.InputError, match=message):
        wd.load(tmp_path / "w.scheme")


def test_a_scheme_holds_each_sample_for_a_step(tmp_path):
    (tmp_path / "w.scheme").write_text("VERSION: GRADIENT_WAVEFORM\n4 0.01 0 0.05 0 0 0 0 0 -0.05 0 0 0 0\n")
    assert wd.analyze(wd.load(tmp_path / "w.scheme")).vomega == pytest.approx(2 / (0.01 * (0.02 - 0.01 / 3)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["w.mat", "w.scheme", "w.seq"])
def test_a_file_that_is_cut_short_is_refused_or_whole(tmp_path, name):
    data = wd.export(pulsed(), tmp_path / name).files[0].read_bytes()
    for size in np.linspace(1, len(data) - 1, 25).astype(int):
        (tmp_path / name).write_bytes(data[:size])
        try:
            found = weightings(wd.load(tmp_path / name))
        except wd.InputError as error:
            assert name in str(error)
        else:
            np.testing.assert_allclose(found, truth(pulsed()), rtol=6e-4)


@pytest.mark.parametrize(
    ("pattern", "options", "expected", "shape"),
    [
        ("glioma/waveform1.txt", {}, (3.9964, 9.7865, 3735.25), None),
        ("glioma/waveform1.txt", {"hold": True}, (3.9976, 9.7849, 3748.75), None),
        ("glioma/waveform2.txt", {}, (3.9965, 40.1608, 3570.72), None),
        ("glioma/waveform2.txt", {"hold": True}, (3.9977, 40.1615, 3594.67), None),
        ("fwf/*_A.txt", {}, (5.861, 14.515, 2026.7), "linear"),
        ("fwf/*_B.txt", {}, (5.861, 14.515, 2026.7), "linear"),
        ("fwf/*_AB.txt", {}, (5.861, 14.515, 2026.7), "linear"),
        ("mat/Stejskal*", {}, (2, 8.760, 6068.5), "linear"),
        ("mat/Szcz*", {}, (2, 8.461, 6170.6), "linear"),
        ("mat/Sj*", {}, (2, 15.336, 26680.5), "spherical"),
    ],
)
def test_published_files(reference_data, pattern, options, expected, shape):
    metrics = wd.analyze(wd.load(next(reference_data.glob(pattern)), **options))
    assert metrics.b == pytest.approx(expected[0], rel=1e-3 if "mat" in pattern else 1e-4)
    assert (metrics.gamma, metrics.vomega) == pytest.approx(expected[1:], rel=6e-5)
    assert metrics.b_tensor_shape == shape


def test_a_pair_keeps_the_concomitant_fields_compensated(tmp_path):
    # Both halves have the same ramps and plateaus, but in windows that sample them differently.
    t = [0, 1.2, 12, 13.2, 30.37, 31.57, 42.37, 43.57, 50]
    waveform = on_raster(np.array([0, *np.add(t, 7.77)]), [0, 0, 80, 80, 0, 0, -80, -80, 0, 0])
    assert wd.analyze(wd.load(wd.export(waveform, tmp_path, "fwf").files[0])).maxwell < 2
