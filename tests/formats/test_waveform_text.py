import itertools

import numpy as np
import pytest
from played import lopsided, pulsed, truth, weightings

import wavedesign as wd
from wavedesign.core import units

T = np.array([0, 1.5, 10, 11.5, 20.25, 21.75, 30.25, 31.75])
G = np.array([0, 40.5, 40.5, 0, 0, -40.5, -40.5, 0])
HEADERS = [
    (("Time (ms)", "g [mT/m]"), 1, 1),
    (("TIME (S)", "GRADIENT (T/M)"), 1e-3, 1e-3),
    (("t [µs]", "G (G/cm)"), 1e3, 0.1),
    (("time_ms", "g_mT_m"), 1, 1),
    (("timeMs", "gradientMTm"), 1, 1),
    (("time (seconds)", "gradient (tesla/meter)"), 1e-3, 1e-3),
    (("Zeit (ms)", "Stärke (mT/m)"), 1, 1),
    (("ms", "mT/m"), 1, 1),
    (("time", "gradient"), 1e-3, 1e-3),
    ((), 1e-3, 1e-3),
]
HEADINGS = [
    "",
    "# made 3.5.2024, b = 4 ms/um2\n",
    "Gradient waveform\n\n",
    "Waveform 1{0}\n{0}\nb{0}4\n",
    "Gradient waveform for 80 mT/m, time step 1 ms\n",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8", **options):
        (tmp_path / "w.txt").write_bytes(text.encode(encoding))
        return wd.load(tmp_path / "w.txt", **options)

    return run


def rows(t=T, g=G, separator=" ", mark="."):
    return "".join(
        separator.join(f"{x:.10g}".replace(".", mark) for x in row) + "\n" for row in zip(t, g, strict=True)
    )


@pytest.mark.thorough
@pytest.mark.parametrize(("titles", "time", "gradient"), HEADERS)
def test_every_ordinary_way_of_saving_gives_the_clean_result(read, titles, time, gradient):
    random = np.random.default_rng(1)
    layouts = [("\t", "."), ("\t", ","), (";", ","), (";", "."), (",", "."), (", ", "."), ("  ", ".")]
    for (separator, mark), heading, marker in itertools.product(layouts, HEADINGS, ["", "# ", "% "]):
        text = heading.format(separator) + (marker + separator.join(titles) + "\n" if titles else "")
        text += rows(T * time, G * gradient, separator, mark) + "\n"
        waveform = read(text.replace("\n", random.choice(["\n", "\r\n", "\r"])), random.choice(ENCODINGS))
        np.testing.assert_allclose([waveform.t, waveform.g], [T, G], atol=1e-9, err_msg=text)


def test_columns_are_found_by_title(read):
    text = "gz (mT/m),note,gx (mT/m),time (ms),gy (mT/m)\n"
    text += "".join(f"{g / 4},a,{g},{t},{g / 2}\n" for t, g in zip(T, G, strict=True))
    np.testing.assert_array_equal(read(text).g, np.outer(G, [1, 0.5, 0.25]))


def test_ambiguous_units_name_the_flags_that_settle_them(read):
    with pytest.raises(wd.InputError, match=r"ambiguous.*--time-unit ms --gradient-unit mT/m"):
        read(rows())
    np.testing.assert_array_equal(read(rows(), time_unit="ms", gradient_unit="mT/m").g, G)
    with pytest.raises(wd.InputError, match=r"'a\.u\.' is not a known unit.*--gradient-unit"):
        read("t (ms),g (a.u.)\n" + rows(g=G / 81, separator=","))


def test_a_file_without_times_needs_the_raster(read):
    with pytest.raises(wd.InputError, match="--raster"):
        read("0\n0.04\n0\n-0.04\n0\n")
    assert read("0\n0.04\n0\n-0.04\n0\n", raster=0.5).t.tolist() == [0, 0.5, 1, 1.5, 2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("just words\n", "no rows of numbers"),
        ("0 0\n0.001 nan\n0.002 0\n0.003 0\n", "line 2: 'nan' is not a finite"),
        ("0 0\n0.002 0.01\n0.001 0\n", "line 3: time runs backward"),
        ("0 0\n0.001 0.01\n0.002\n0.003 0\n", "line 3: column 2 has no value"),
        ("0 0\n0.001 0\n", "zero throughout"),
        ("t (s),g (T/m)\n0,0\n1,0.01\n2.5,0\n", "at most 2000 ms"),
        ("t (s),g (T/m)\n0,0\n0.01,1e200\n0.02,0\n", "w.txt"),
        ("# wavedesign waveform, format version 99\n0 0\n0.001 0.01\n", "Upgrade"),
        ("waveform,b,signal\nwaveform1,1,0.8\nwaveform1,2,0.6\n", "not a waveform"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(wd.InputError, match=message):
        read(text)


def test_a_fault_deep_in_a_long_file_is_found_by_its_line(read):
    lines = [f"{i}e-5 0.01" for i in range(12_000)]
    lines[11_000] = "0.11 0.01 7"
    with pytest.raises(wd.InputError, match="line 11001: the row has 3 cells"):
        read("\n".join(lines))


def test_limits_are_refused(read, tmp_path, monkeypatch):
    with (tmp_path / "large.txt").open("wb") as stream:
        stream.truncate(100_000_001)
    with pytest.raises(wd.InputError, match="100 MB"):
        wd.load(tmp_path / "large.txt")
    monkeypatch.setattr(units, "MAX_SAMPLES", 7)
    with pytest.raises(wd.InputError, match="limit of 7 samples"):
        read(rows(T / 1e3, G / 1e3))


def test_a_physical_gradient_gets_a_warning_and_can_be_flipped(read):
    text = rows(T / 1e3, abs(G) / 1e3)
    with pytest.warns(wd.WavedesignWarning, match="not balanced.*physical"):
        read(text)
    np.testing.assert_array_equal(read(text, physical=True).g, G)


def test_held_samples_are_rectangular_pulses(read):
    metrics = wd.analyze(read(rows(np.arange(30) / 1e3, np.repeat([0.05, 0, -0.05], 10)), hold=True))
    delta, spacing = 0.01, 0.02
    assert metrics.b == pytest.approx(
        (units.GYROMAGNETIC_RATIO * 0.05 * delta) ** 2 * (spacing - delta / 3) / 1e9
    )
    assert metrics.vomega == pytest.approx(2 / (delta * (spacing - delta / 3)))
    assert (metrics.duration, metrics.pause, metrics.slew_peak) == (30, 10, 50)


def test_a_saved_waveform_keeps_its_numbers_and_its_request(tmp_path):
    random = np.random.default_rng(0)
    half = random.uniform(-600, 600, (500, 3))
    waveform = wd.Waveform(np.sort(random.uniform(0, 2000, 1000)), np.r_[half, -half], request={"gamma": 23})
    waveform.save(tmp_path / "w.txt")
    written = np.loadtxt(tmp_path / "w.txt")
    np.testing.assert_allclose(1e3 * written, np.c_[waveform.t, waveform.g], rtol=1e-13)
    lopsided().save(tmp_path / "w.txt")
    back = wd.load(tmp_path / "w.txt")
    assert back.request == lopsided().request
    np.testing.assert_array_equal([back.t, back.g], [lopsided().t, lopsided().g])
    np.testing.assert_allclose(weightings(back), truth(lopsided()), rtol=1e-6)


def test_a_folder_gives_its_waveforms_in_order_and_leaves_out_the_rest(tmp_path):
    for name in ("waveform10", "waveform2"):
        pulsed().save(tmp_path / f"{name}.txt")
    (tmp_path / "summary.csv").write_text("name,gamma,tau,b\na,1,2,3\nb,2,3,4\n")
    (tmp_path / "README.txt").write_text("2 waveforms\n1 summary")
    (tmp_path / "._waveform2.txt").write_bytes(b"\0\5\26\7")
    protocol = wd.load_protocol(tmp_path)
    assert list(protocol.waveforms) == ["waveform2", "waveform10"]
    assert protocol.measurements[0].b == pytest.approx(truth(pulsed())[0])
    (tmp_path / "waveform3.txt").write_text("0 0\n0.001 oops\n0.002 0\n")
    with pytest.raises(wd.InputError, match=r"waveform3\.txt, line 2"):
        wd.load_protocol(tmp_path)


def test_sources_of_one_name_stay_apart(tmp_path):
    pulsed().save(tmp_path / "a" / "w.txt")
    lopsided().save(tmp_path / "b" / "w.txt")
    protocol = wd.load_protocol(tmp_path / "a", tmp_path / "b", tmp_path / "a" / "w.txt")
    assert [(name, one.t[-1]) for name, one in protocol.waveforms.items()] == [("w", 35.24), ("b_w", 49)]
    with pytest.raises(wd.InputError, match="no waveform files"):
        wd.load_protocol(tmp_path)
