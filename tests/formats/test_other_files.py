"""Waveforms as other programs save them."""

import csv
import shlex
import struct
import tracemalloc
import zlib

import numpy as np
import pytest
from other_files import MCDC, PHYSICAL, PULSES, ROWS, SHAPE, XYZ, B, bruker, fwf_bin, hdf5, mat, rows

import wavedesign as wd
from wavedesign.formats.mat_variables import read_variables

pytestmark = pytest.mark.filterwarnings("ignore")
TIMES = {"before": 11, "pause": 19, "after": 11}
WHOLE = {"gmax": 60, "duration": 41}


@pytest.fixture
def read(tmp_path):
    def run(name, content, **options):
        content = content() if callable(content) else content
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return wd.load_protocol(tmp_path / name, **options)

    return run


def cell(arrays):
    cells = np.empty(len(arrays), object)
    cells[:] = list(arrays)
    return cells


def structures(*entries):
    """A MATLAB array of structures, with the fields gwf, rf and dt."""
    fields = [(name, object) for name in PHYSICAL]
    return np.array([tuple(entry[name] for name in PHYSICAL) for entry in entries], fields)


WEAKER, UNSET = PHYSICAL | {"gwf": PHYSICAL["gwf"] / 2}, dict.fromkeys(PHYSICAL, np.zeros((0, 0)))
FILES = {
    "structures": ("w.mat", mat({"results": structures(WEAKER, UNSET, PHYSICAL)}), {}, [0.25, 1]),
    "cells of structures": ("w.mat", mat({"results": cell([WEAKER, PHYSICAL])}), {}, [0.25, 1]),
    "lone array": ("w.mat", mat({"g": XYZ, "note": "x", "count": 3}), {"gmax": 60, "raster": 1}, [1]),
    "lone row": ("w.mat", mat({"shape": 0.06 * SHAPE, "dt": 1e-3}), {}, [1]),
    "rows": ("w.mat", mat(ROWS), {}, [0, 0.25, 1]),
    "xps": ("w.mat", mat({"xps": ROWS | {"dt": np.full(3, 1e-3)}}, do_compression=True), {}, [0, 0.25, 1]),
    "nested": ("w.mat", mat({"s": {"xps": ROWS, "name": "x"}, "note": "y"}), {}, [0, 0.25, 1]),
    "cells": ("w.mat", mat({"xps": ROWS | {"gwf": cell(ROWS["gwf"])}}), {}, [0, 0.25, 1]),
    "rows of axes": ("w.mat", mat({"gwf": [0.03 * XYZ, 0.06 * XYZ], "dt": 1e-3}), {}, [0.25, 1]),
    "no dt": ("w.mat", mat({"gwf": ROWS["gwf"]}), {"raster": 1}, [0, 0.25, 1]),
    "scaled mat": ("w.mat", mat({"gwf": SHAPE, "dt": 1e-3}), {"gmax": 60}, [1]),
    "result": ("w.mat", mat({"result": PHYSICAL}), {}, [1]),
    "v4": ("w.mat", mat(PHYSICAL, format="4"), {}, [1]),
    "v7.3": ("w.mat", lambda: hdf5(PHYSICAL), {}, [1]),
    "v7.3 cells": ("w.mat", lambda: hdf5({"xps": ROWS | {"gwf": list(ROWS["gwf"])}}), {}, [0, 0.25, 1]),
    "mcdc": ("w.scheme", MCDC, {}, [0, 1]),
    "bruker": ("w", bruker(XYZ), {"gmax": 60}, [1]),
    "bruker phases": ("w.gp", bruker(np.c_[50 * abs(SHAPE), 180 * (SHAPE < 0)]), WHOLE, [0.25]),
    "bin": ("w.bin", fwf_bin([1, 0, 0.5]), {"gmax": 60, **TIMES}, [0, 0.25, 1]),
    "named bin": ("w_gMax-60_dur-11_19_11.bin", fwf_bin([1]), {}, [1]),
    "column": ("w.txt", rows(SHAPE), WHOLE, [1]),
    "columns": ("w.txt", rows(XYZ), {"gmax": 60, **TIMES}, [1]),
    "a.u.": ("w.txt", "time (ms)\tg (a.u.)\n" + rows(np.c_[np.arange(42), SHAPE]), {"gmax": 60}, [1]),
    "one side": ("w.txt", "12\n" + rows(XYZ[:12]), {"gmax": 60, **TIMES}, [1]),
}


@pytest.mark.parametrize(("name", "content", "options", "shares"), FILES.values(), ids=FILES)
def test_each_is_the_pair_of_trapezoids(read, name, content, options, shares):
    pytest.importorskip("h5py") if callable(content) else None
    protocol = read(name, content, **options)
    assert len(protocol.waveforms) == 1
    assert [each.b / B for each in protocol.measurements] == pytest.approx(shares, rel=1e-6)


@pytest.mark.parametrize("name", ["w.scheme", "w.txt"])
@pytest.mark.parametrize(
    "head", ["VERSION: STEJSKALTANNER\n", "", "x y z G Delta delta TE\n", "# g |G| TE\n"]
)
def test_a_scheme_of_rectangular_pulses(read, name, head):
    protocol = read(name, head + PULSES.partition("\n")[2])
    b = 2.6752218744e8**2 * 0.06**2 * 0.01**2 * (0.03 - 0.01 / 3) / 1e9
    assert [each.b for each in protocol.measurements] == pytest.approx([0, b / 4, b])
    assert wd.analyze(protocol.waveforms["w"]).vomega == pytest.approx(2 / (0.01 * (0.03 - 0.01 / 3)))


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("w", bruker(0.6 * XYZ), {"raster": 1}, "Pass --gmax"),
        ("w", bruker(XYZ, "##$SHAPE_EXMODE= Excitation\n"), WHOLE, "RF pulse"),
        ("w", bruker(XYZ).replace("S= 42", "S= 50"), WHOLE, "NPOINTS is 50"),
        ("w.txt", rows(0.6 * SHAPE), {"raster": 1}, "pass --gmax"),
        ("w.txt", rows(SHAPE), {}, "Pass --gmax"),
        ("w.txt", rows(np.c_[np.arange(42) / 1e3, 0.99 * SHAPE]), {}, "pass --gmax"),
        ("w.mat", mat({"gwf": SHAPE, "dt": 1e-3}), {}, "Pass --gmax"),
        ("w.mat", mat({"g": XYZ, "h": XYZ}), {}, "It holds: g, h"),
        ("w.bin", fwf_bin([1]), TIMES, "Pass --gmax"),
        ("w.bin", fwf_bin([1])[:-4], TIMES, "cut short"),
        ("w.scheme", MCDC[:-8], {}, "takes 252 finite values"),
        ("w.scheme", PULSES.replace("0.03 0.01", "30 10"), {}, "line 3: .* in s"),
        (
            "w.txt",
            rows(np.c_[np.arange(42) / 1e3, 0.06 * SHAPE]),
            {"gmax": 60},
            "--gmax would have no effect",
        ),
        ("w.txt", rows(SHAPE), WHOLE | {"pause": 8}, "--pause would have no effect"),
        ("w.txt", rows(SHAPE), WHOLE | {"raster": 1}, "--raster would have no effect"),
        ("w.mat", mat(PHYSICAL), {"raster": 1}, "--raster would have no effect"),
        ("w.scheme", PULSES, {"physical": True}, "--physical would have no effect"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_nothing_is_invented_or_ignored(read, name, content, options, message):
    with pytest.raises(wd.InputError, match=message):
        read(name, content, **options)


def test_gradient_during_the_stated_pause_is_reported(read):
    with pytest.warns(wd.WavedesignWarning, match="gradient during the pause from 5 to 30 ms"):
        read("w.txt", rows(SHAPE), gmax=60, before=5, pause=25, after=11)
    with pytest.warns(wd.WavedesignWarning, match="one side of a pair"):
        read("w.txt", rows(SHAPE[:12]), gmax=60, **TIMES)
    bipolar = rows(np.r_[0, np.ones(14), 0, -np.ones(14), 0])
    with pytest.warns(wd.WavedesignWarning, match="one side of a pair"):
        both = read("w.txt", bipolar, gmax=80, before=30, pause=8, after=30).measurements[0].b
    assert both == pytest.approx(2 * read("w.txt", bipolar, gmax=80, duration=30).measurements[0].b)


@pytest.mark.parametrize("shape", [(3_000_000, 3), (1000, 1_000_000)])
def test_a_mat_file_is_refused_before_it_expands(read, shape):
    size = 8 * shape[0] * shape[1] % 2**31
    head = struct.pack("<10I4s2I", 14, size + 48, 6, 8, 6, 0, 5, 8, *shape, b"\1\0\3\0", 0x667767, 9)
    packed = zlib.compress(head + struct.pack("<I", size) + bytes(40_000_000), 1)
    data = mat({})[:128] + struct.pack("<2I", 15, len(packed)) + packed
    with pytest.raises(wd.InputError, match="limit"):
        read("w.mat", data)
    tracemalloc.start()
    with pytest.raises(wd.InputError):
        read_variables(data, ["gwf"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize("name", ["pulseq", "fwf"])
def test_open_ends_are_a_step_that_no_scanner_is_given(cli, tmp_path, name):
    (tmp_path / "w.csv").write_text("time (ms),g (mT/m)\n0,40\n10,40\n11,0\n20,0\n21,-40\n31,-40\n")
    result = cli("analyze", "w.csv", "--json")
    assert result.json["slew_peak"] is None and "starts or ends at 40 mT/m" in result.stderr
    assert "starts at 40 and ends at 40" in cli("export", "w.csv", "--format", name, code=3).stderr
    assert "starts at 40" in cli("export", "w.csv", "--format", "mat", "--scanner", "prisma", code=3).stderr


def test_the_reference_cases(cli, reference_data):
    with (reference_data / "cases/expected.csv").open() as stream:
        for row in csv.DictReader(stream):
            flags = shlex.split(row.pop("flags"))
            found = cli("analyze", reference_data / "cases" / row.pop("file"), *flags, "--json").json
            strongest = max(found["waveforms"], key=lambda each: each["b"])
            expected = {name: float(value) for name, value in row.items() if value}
            assert {name: strongest[name] for name in expected} == pytest.approx(expected, rel=2e-3)
