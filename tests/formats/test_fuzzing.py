"""Every reader gives a result or an InputError, however a file is spoiled.

WAVEDESIGN_FUZZ sets the number of examples for each file, and makes them differ from run to run.
"""

import os
import re
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import other_files as other
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import wavedesign as wd

EXAMPLES = int(os.environ.get("WAVEDESIGN_FUZZ", "0"))
WORDS = [
    b"0",
    b"1",
    b"2",
    b"3",
    b"7",
    b"-1",
    b"0.5",
    b"1e-9",
    b"1e-300",
    b"1e9",
    b"1e300",
    b"99999",
    b"nan",
    b"",
    b"x",
]
TIMES = {"gmax": 60, "before": 11, "pause": 19, "after": 11}


@cache
def sequence(old):
    pytest.importorskip("pypulseq")
    from sequence_maker import Maker

    make = Maker()
    for level in (0, 6):
        make.excite()
        make.wave([level, 0, 0], 0.1, 1)
        make.lobe([0, 10 * level, 0], 6)
        make.store(5, 900)
        make.lobe([0, 10 * level, 0], 6)
        make.refocus(900)
        make.read()
    with tempfile.TemporaryDirectory() as folder:
        text = make.write(Path(folder) / "w.seq", old).read_text()
    lists = (
        "[EXTENSIONS]\n1 1 1 2\n2 2 1 0\nextension ROTATIONS 1\n1 1 0 0 0\nextension LABELSET 2\n1 0 NAV\n"
    )
    text = re.sub(r"(?m)^( *4 .*) 0$", r"\1 1", text.replace("[SHAPES]", lists + "[SHAPES]"), count=1)
    return re.sub("#.*\n", "", text)


FILES = {
    "1.5.seq": (lambda: sequence(False), {}),
    "1.4.seq": (lambda: sequence(True), {}),
    "1.3.seq": (lambda: other.OLD_PULSEQ.format(minor=3, x=" 0"), {}),
    "plain.mat": (lambda: other.mat(other.PHYSICAL), {}),
    "xps.mat": (lambda: other.mat({"xps": {"gwf": other.ROWS["gwf"][1:, ::8], "dt": 1e-3, "b": [1, 4]}}), {}),
    "packed.mat": (lambda: other.mat({"s": {"xps": other.ROWS}}, do_compression=True), {}),
    "mcdc.scheme": (lambda: other.MCDC, {}),
    "pulses.scheme": (lambda: other.PULSES, {}),
    "held.scheme": (lambda: other.HELD, {}),
    "bruker": (lambda: other.bruker(other.XYZ[::4]), {"gmax": 60}),
    "w.bin": (lambda: other.fwf_bin([1, 0.5]), TIMES),
    "shape.txt": (lambda: "11\n" + other.rows(other.XYZ[::4]), TIMES),
    "column.txt": (lambda: other.rows(other.SHAPE[::4]), TIMES),
    "timed.txt": (lambda: "t (ms) g (mT/m)\n" + other.rows(np.c_[np.arange(11), other.SHAPE[::4]]), {}),
}
CHANGES = st.tuples(
    st.sampled_from(["word", "word", "word", "bytes", "line", "cut"]),
    st.integers(0, 2**16 - 1),
    st.sampled_from(WORDS),
    st.binary(min_size=1, max_size=4),
)


def spoiled(data, changes):
    for kind, place, word, noise in changes:
        spans = [each.span() for each in re.finditer(rb"\S+" if kind == "word" else rb".*\n", data)]
        # Hypothesis favors small numbers, which this spreads over the file.
        place = place * 7919
        if kind == "cut":
            data = data[: place % (len(data) + 1)]
        elif kind == "bytes" or b"\0" in data or not spans:
            place %= len(data) + 1
            data = data[:place] + noise + data[place + len(noise) :]
        else:
            start, end = spans[place % len(spans)]
            data = data[:start] + (word if kind == "word" else data[start:end] * (noise[0] % 3)) + data[end:]
    return data


@pytest.mark.thorough
@pytest.mark.parametrize("name", FILES)
@settings(
    max_examples=EXAMPLES or 60,
    derandomize=not EXAMPLES,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(changes=st.lists(CHANGES, min_size=1, max_size=3))
def test_a_spoiled_file_gives_a_result_or_an_input_error(tmp_path, name, changes):
    make, options = FILES[name]
    content = make()
    (tmp_path / name).write_bytes(
        spoiled(content if isinstance(content, bytes) else content.encode(), changes)
    )
    with warnings.catch_warnings(action="ignore"):
        try:
            protocol = wd.load_protocol(tmp_path / name, **options)
        except wd.InputError as error:
            assert name in str(error)
        else:
            assert all(np.isfinite(wd.analyze(one).gamma) for one in protocol.waveforms.values())
