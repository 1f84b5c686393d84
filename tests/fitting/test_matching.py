"""Which image gets which waveform and which S₀, and what is said of that."""

from itertools import chain
from pathlib import Path

import numpy as np
import pytest
import scanner_files as files
from scanner_files import Phantom, split, write_scheme, write_series, write_table

import wavedesign as wd

pytestmark = pytest.mark.filterwarnings("ignore::wavedesign.WavedesignWarning")

ECHO_TIMES = (47, 101, 71, 113)


def scan(folder, names, order=range(4), sidecars=({},) * 4, echo_times=(110,) * 4):
    """The images of these waveforms in this order, and the scheme."""
    phantom = Phantom()
    phantom.change(lambda one: {"signal": one.signal * np.exp((110 - echo_times[one.waveform]) / 80)})
    parts = split(phantom.volumes, "waveform")
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
    images = [
        write_series(folder, *each[:2], **each[2])
        for each in zip(names, [parts[n] for n in order], sidecars, strict=True)
    ]
    return images, write_scheme(folder, phantom.volumes, echo_times)


def assert_true(maps):
    assert (maps.medians["k"], maps.medians["e_r"]) == pytest.approx((files.K, files.E_R), rel=0.03)


@pytest.mark.parametrize(
    "names",
    [
        ["a", "d", "c", "b"],
        ["s0", "s1", "s2", "s3"],
        ["pair_0", "pair_1", "pair_2", "pair_3"],
        ["9_pair_1", "8_pair_2", "12_pair_3", "3_pair_4"],
        ["d6_D16", "d6_D70", "d18_D28", "d18_D70"],
        ["te90_7", "te80_8", "te100_9", "te70_10"],
        ["sub-01_run-1_dwi", "sub-01_run-2_dwi", "sub-01_run-3_dwi", "sub-01_run-4_dwi"],
    ],
)
def test_names_that_say_nothing_against_the_order(names, tmp_path):
    images, scheme = scan(tmp_path, names)
    maps = wd.fit_images(images, protocol=scheme)
    assert_true(maps)
    assert not maps.warnings


@pytest.mark.parametrize(
    ("names", "sidecars", "cause"),
    [
        (
            ["1_pair_4", "2_pair_1", "3_pair_2", "4_pair_3"],
            [{}] * 4,
            "--waveforms pair_4,pair_1,pair_2,pair_3",
        ),
        (["1_wf4", "2_wf1", "3_wf2", "4_wf3"], [{}] * 4, "1_wf4.nii is named after pair_4"),
        (["dwi_1001", "dwi_701", "dwi_801", "dwi_901"], [{}] * 4, "1001, 701, 801, 901"),
        (["10/dwi", "7/dwi", "8/dwi", "9/dwi"], [{}] * 4, "10, 7, 8, 9"),
        (["10_long", "7_b3000_short", "8_mid", "9_wide"], [{}] * 4, "10, 7, 8, 9"),
        ("abcd", [{"SeriesNumber": n} for n in (9, 3, 5, 7)], "SeriesNumber"),
        ("abcd", [{"SeriesDescription": f"ep2d Pair-{n}"} for n in (4, 1, 2, 3)], "SeriesDescription"),
        ("abcd", [{"EchoTime": ECHO_TIMES[n] / 1000} for n in (3, 0, 1, 2)], "EchoTime of 113 ms"),
    ],
)
def test_what_contradicts_the_order_is_refused_and_a_flag_settles_it(names, sidecars, cause, tmp_path):
    images, scheme = scan(tmp_path, names, (3, 0, 1, 2), sidecars, ECHO_TIMES)
    with pytest.raises(wd.InputError, match="--waveforms") as refusal:
        wd.fit_images(images, protocol=scheme)
    assert cause in str(refusal.value)
    assert_true(wd.fit_images(images, protocol=scheme, waveforms=["pair_4", "pair_1", "pair_2", "pair_3"]))


def test_the_order_can_be_vouched_for(tmp_path):
    images, scheme = scan(tmp_path, ["9", "3", "5", "4"])
    assert_true(wd.fit_images(images, protocol=scheme, order="given"))


def test_whole_runs_are_told_from_repeats_of_one_waveform(tmp_path):
    phantom = Phantom()
    scheme = write_scheme(tmp_path, phantom.volumes)
    runs = [write_series(tmp_path, f"run{n}", phantom.volumes) for n in range(4)]
    with pytest.raises(wd.InputError, match=r"two readings.*--waveforms all"):
        wd.fit_images(runs, protocol=scheme)
    assert_true(wd.fit_images(runs, protocol=scheme, waveforms="all"))
    assert_true(wd.fit_images(runs[:3], protocol=scheme))
    parts = enumerate(split(phantom.volumes, "waveform"))
    assert_true(
        wd.fit_images([write_series(tmp_path, f"s{n}", 4 * part) for n, part in parts], protocol=scheme)
    )


def test_a_file_for_each_shell_of_each_waveform(tmp_path):
    phantom = Phantom()
    scheme = write_scheme(tmp_path, phantom.volumes, ECHO_TIMES)
    phantom.change(lambda one: {"signal": one.signal * np.exp((110 - ECHO_TIMES[one.waveform]) / 80)})
    images = [
        write_series(tmp_path, f"pair_{shell[0].waveform + 1}_b{1000 * shell[0].b}", shell)
        for part in split(phantom.volumes, "waveform")
        for shell in split(part, "shell")
    ]
    maps = wd.fit_images(images[::-1], protocol=scheme)
    assert_true(maps)
    assert len(maps.settings["series"]) == 4


def test_as_many_shells_as_waveforms_are_not_taken_for_those(tmp_path):
    phantom = Phantom()
    parts, scheme = split(phantom.volumes, "shell"), write_scheme(tmp_path, phantom.volumes)
    images = [write_series(tmp_path, f"s{n}", part) for n, part in enumerate(parts)]
    in_turn = wd.fit_images(images, protocol=scheme)
    assert_true(in_turn)
    assert "one after another" in in_turn.warnings[0]

    for path in tmp_path.glob("*.bvec"):
        path.unlink()
    with pytest.raises(wd.InputError, match=r"s0\.nii has b = 0, .*--volumes"):
        wd.fit_images(images, protocol=scheme)
    assert_true(wd.fit_images(images, protocol=write_scheme(tmp_path, [*chain(*parts)])))


def test_shells_at_other_echo_times_share_no_s0(tmp_path):
    parts = split(Phantom().volumes, "shell")
    images = [write_series(tmp_path, f"s{n}", part, EchoTime=0.08 + 0.01 * n) for n, part in enumerate(parts)]
    with pytest.raises(wd.InputError, match="EchoTime of 90 ms"):
        wd.fit_images(images, volumes=write_table(tmp_path, [*chain(*parts)]))


def test_a_scheme_that_interleaves_its_waveforms_is_followed(tmp_path):
    phantom = Phantom()
    phantom.change(lambda one: {"signal": one.signal * np.exp((110 - ECHO_TIMES[one.waveform]) / 80)})
    mixed = [phantom.volumes[n] for n in np.random.default_rng(0).permutation(len(phantom.volumes))]
    maps = wd.fit_images(
        write_series(tmp_path, "dwi", mixed), protocol=write_scheme(tmp_path, mixed, ECHO_TIMES)
    )
    assert_true(maps)
    assert sorted(row["te"] for row in maps.matches) == sorted(ECHO_TIMES)


@pytest.mark.parametrize(("name", "sidecar"), [("e_ADC", {}), ("e", {"ImageType": ["DERIVED", "TRACEW"]})])
def test_an_image_that_the_scanner_computed_is_named(name, sidecar, tmp_path):
    images, scheme = scan(tmp_path, ["a", "b", "c", name], sidecars=[{}, {}, {}, sidecar])
    with pytest.raises(wd.InputError, match=f"{name}.nii is no measurement"):
        wd.fit_images(images, protocol=scheme)


def test_a_table_of_signals_gets_an_s0_for_each_te_of_its_scheme(tmp_path):
    phantom = Phantom()
    rows = [
        f"pair_{n + 1},{b},{phantom.signal(n, b, np.zeros(3))[4, 4, 0] * np.exp(-te / 80)}"
        for n, te in enumerate(ECHO_TIMES)
        for b in (0, 1, 2, 3)
    ]
    (tmp_path / "signals.csv").write_text("waveform,b,signal\n" + "\n".join(rows))
    fit = wd.fit(tmp_path / "signals.csv", protocol=write_scheme(tmp_path, phantom.volumes, ECHO_TIMES))
    assert (fit.k, fit.s0_2 / fit.s0_1) == pytest.approx((files.K, np.exp(-54 / 80)), rel=0.002)


def test_the_console_and_the_report_list_the_matches(cli):
    images, scheme = scan(Path(), "abcd", sidecars=[{"SeriesNumber": n} for n in (7, 8, 9, 10)])
    result = cli("fit", *images, "--protocol", scheme, "-o", "maps", "--json")
    assert "b.nii 8 pair_2 110 0 ×3, 1 ×6, 2 ×6, 3 ×6 s0_2" in " ".join(result.stderr.split())
    row = result.json["matches"][1]
    assert row["b"] == pytest.approx([0, 1, 2, 3]) and row["b0_signal"] == pytest.approx(1000, rel=0.03)
    assert "<td>b.nii</td><td>8</td><td>pair_2</td>" in Path("maps/report.html").read_text(encoding="utf-8")
