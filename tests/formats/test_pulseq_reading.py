"""Other people's sequences."""

import re

import numpy as np
import pytest
from other_files import OLD_PULSEQ
from played import pulsed, truth, weightings

import wavedesign as wd

pp = pytest.importorskip("pypulseq")
from sequence_maker import HZ, SYSTEM, Maker  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore")
X = np.array([60.0, 0, 0])


def spin_echo(make, vector, width=10, gap=3, crusher=0, lead=0, shaped=0, slew=None, shift=0, **readout):
    def lobe():
        make.wave(vector, width, shaped) if shaped else make.lobe(vector, width, slew)

    make.excite(shift=shift)
    make.navigate() if lead else None
    lobe()
    make.wait(gap)
    make.refocus(crusher, shift)
    lobe()
    make.wait(gap + 0.7 + 4 * lead)
    make.read(**readout)
    make.wait(60)


def twice_refocused(make, vector, width=10, gap=3, crusher=0, lead=0, shaped=0, **readout):
    make.excite()
    make.navigate() if lead else None
    make.lobe(vector, gap + 1)
    make.refocus(crusher)
    make.lobe(-vector, width)
    make.lobe(vector, width + gap)
    make.wait(4 * lead)
    make.refocus(1.3 * crusher)
    make.lobe(-vector, 1)
    make.read(**readout)
    make.wait(60)


def stimulated_echo(make, vector, width=10, gap=3, crusher=0, lead=0, shaped=0, use="excitation", **readout):
    make.excite()
    make.navigate() if lead else None
    make.wave(vector, width, 1) if shaped else make.lobe(vector, width)
    make.store(20 * gap, crusher, use)
    make.wave(vector, width, 1) if shaped else make.lobe(vector, width)
    make.wait(0.7 + 4 * lead)
    make.read(**readout)
    make.wait(60)


def filter_exchange(make, vector, width=10, gap=3, crusher=0, lead=0, shaped=0, **readout):
    make.excite()
    make.lobe([0, 40, 0], 8)
    make.refocus(crusher)
    make.lobe([0, 40, 0], 8)
    make.store(20 * gap, crusher)
    make.lobe(vector, width)
    make.refocus(crusher)
    make.lobe(vector, width)
    make.read(**readout)
    make.wait(60)


def strongest(protocol):
    return max(map(weightings, protocol.waveforms.values()), key=lambda each: each[0])


def b_values(protocol):
    return sorted(each.b for each in protocol.measurements for _ in range(each.repeats))


def check_random_sequence(tmp_path, kind, seed):
    random = np.random.default_rng(seed)
    selective, labeled, old, fat, lead, dummy, unweighted = random.random(7) < 0.5
    make = Maker(selective, labeled)
    settings = {"width": random.integers(4, 16), "gap": random.integers(1, 6), "lead": int(lead)}
    settings |= {"crusher": random.choice([0, 800, 2000]), "shaped": random.choice([0, 0, 1, 2])}
    settings |= {"lines": random.integers(1, 4)}
    vectors = [
        level * one / np.linalg.norm(one) for level in (8, 50, 75) for one in random.normal(size=(1, 3))
    ]
    shots = (
        [(vectors[2], False)] * int(dummy)
        + [(0 * X, True)] * int(unweighted)
        + [(one, True) for one in vectors]
    )
    for vector, record in shots:
        make.saturate_fat(random.choice([90, 110])) if fat else None
        kind(make, vector, **settings, phase=random.uniform(-150, 150), record=record)
    protocol = wd.load_protocol(make.write(tmp_path / "w.seq", old))
    expected = [make.weightings(shot)[0] for shot in range(int(dummy), len(shots))]
    assert b_values(protocol) == pytest.approx(sorted(expected), rel=1e-3, abs=1e-9)
    assert strongest(protocol) == pytest.approx(make.weightings(), rel=1e-3)
    assert kind is filter_exchange or len(protocol.waveforms) == 1
    assert all(np.isfinite(wd.metrics.slew_peak(one)) for one in protocol.waveforms.values())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", [spin_echo, twice_refocused, stimulated_echo, filter_exchange])
def test_random_sequences_agree_with_brute_force(tmp_path, kind, seed):
    check_random_sequence(tmp_path, kind, seed)


def test_the_shapes_of_rf_shims_change_nothing(tmp_path):
    plain = OLD_PULSEQ.format(minor=3, x=" 0")
    shimmed = plain.replace("2 500 1 2 0 0 0", "2 500 1 2 0 0 0 1 2").replace(
        "1 250 1 2 0 0 0", "1 250 1 2 0 0 0 0 0"
    )
    for name, text in (("plain", plain), ("shimmed", shimmed)):
        (tmp_path / f"{name}.seq").write_text(text)
    assert shimmed != plain
    assert weightings(wd.load(tmp_path / "shimmed.seq")) == pytest.approx(
        weightings(wd.load(tmp_path / "plain.seq"))
    )


def test_the_pathway_is_named_and_can_be_chosen(tmp_path):
    make, alone = Maker(), Maker()
    filter_exchange(make, X)
    spin_echo(alone, X, gap=0)
    with pytest.warns(wd.WavedesignWarning, match="two echo pathways.*--pathway fresh"):
        waveform = wd.load(path := make.write(tmp_path / "w.seq"))
    assert waveform.timeline.mixing == pytest.approx(63.4)
    assert weightings(wd.load(path, pathway="fresh")) == pytest.approx(alone.weightings(), rel=1e-3)
    with pytest.raises(wd.InputError, match="--pathway would have no effect"):
        wd.load(alone.write(path), pathway="fresh")


@pytest.mark.parametrize("use", ["excitation", "refocusing", "preparation"])
def test_short_pulses_around_a_long_storage_are_told_from_its_crushers(tmp_path, use):
    make = Maker(selective=True)
    for scale in (0, 0.3, 1):
        stimulated_echo(make, scale * X, width=2.5, gap=20, crusher=1500, use=use)
    with pytest.warns(wd.WavedesignWarning, match="imaging gradients are left out"):
        protocol = wd.load_protocol(make.write(tmp_path / "w.seq"))
    assert b_values(protocol) == pytest.approx([make.weightings(shot)[0] for shot in range(3)], rel=1e-3)


@pytest.mark.parametrize("composite", [False, True])
def test_a_train_of_small_pulses_reads_out_one_preparation(tmp_path, composite):
    make = Maker(labeled=False)
    for scale in (0, 1):
        make.excite()
        make.lobe(scale * X, 10)
        if composite:
            for angle, phase in ((0.5, 0), (1, 0.5), (0.5, 0)):
                make.block(pp.make_block_pulse(angle * np.pi, duration=1e-3, phase_offset=phase * np.pi))
            make._sign = -1
        else:
            make.refocus()
        make.lobe(scale * X, 10)
        make.store(3, angle=12)
        for line in range(6):
            make.read(phase=20 * line, record=line > 1)
            make.imaging("z", 2000)
            make.pulse(12, "excitation") if line < 5 else make.wait(500)
    protocol = wd.load_protocol(make.write(tmp_path / "w.seq"))
    assert b_values(protocol) == pytest.approx([0, make.weightings()[0]], rel=1e-3)


def test_an_echo_train_and_a_calibration_scan_add_nothing(tmp_path):
    make = Maker(selective=True)
    for line in range(4):
        make.excite(15)
        make.read(phase=30 * line)
        make.imaging("z", 3000)
    for scale in (0, 1):
        spin_echo(make, scale * X, crusher=1500)
        for echo in range(5):
            make.refocus(1500)
            make.read(phase=20 * echo)
            make.imaging("y", -20 * echo)
    protocol = wd.load_protocol(make.write(tmp_path / "w.seq"))
    assert b_values(protocol) == pytest.approx([0, make.weightings()[0]], rel=1e-3)
    assert len(protocol.waveforms["w"].timeline.flips) == 1


def test_three_shells_with_ramps_that_follow_the_amplitude_are_one_waveform(tmp_path):
    make, directions = Maker(selective=True), np.random.default_rng(0).normal(size=(8, 3))
    vectors = [level * one / np.linalg.norm(one) for level in (30, 50, 70) for one in directions]
    for vector in [0 * X, *vectors]:
        for shift in (-900, 900):
            spin_echo(make, vector, width=15, crusher=0 if vector.any() else 1500, slew=150, shift=shift)
    protocol = wd.load_protocol(make.write(tmp_path / "w.seq"))
    assert len(protocol.waveforms) == 1
    assert b_values(protocol) == pytest.approx(sorted(make.weightings(2 * i)[0] for i in range(25)), rel=8e-3)
    signals = wd.simulate(protocol, wd.Free(diffusivity=1), engine="bloch-torrey")
    assert signals.signal == pytest.approx(np.exp(-signals.b), abs=1e-3)


def test_a_sequence_that_only_forms_an_image_has_no_encoding(tmp_path):
    make = Maker(selective=True)
    for line in range(3):
        spin_echo(make, 0 * X, crusher=1500, phase=50 * line)
    with pytest.raises(wd.InputError, match="no diffusion encoding"):
        wd.load(make.write(tmp_path / "w.seq"))


def test_a_gradient_that_plays_through_the_pulse_has_its_physical_slew(tmp_path):
    sequence, level = pp.Sequence(SYSTEM), 40 * HZ

    def ramp(levels, length):
        return pp.make_extended_trapezoid(
            "x", np.array(levels) * level, times=np.array(length), system=SYSTEM
        )

    sequence.add_block(pp.make_block_pulse(np.pi / 2, duration=1e-3))
    sequence.add_block(ramp([0, 1, 1], [0, 1e-3, 15e-3]))
    sequence.add_block(ramp([1, 1], [0, 2e-3]), pp.make_block_pulse(np.pi, duration=2e-3))
    sequence.add_block(ramp([1, 1, 0], [0, 14e-3, 15e-3]))
    sequence.add_block(pp.make_adc(10, duration=1e-3))
    sequence.write(str(tmp_path / "w.seq"))
    with pytest.warns(wd.WavedesignWarning, match="gradient during the RF pulse"):
        found = wd.analyze(wd.load(tmp_path / "w.seq"), pns_model="example")
    trapezoid = wd.Waveform([0, 1, 31, 32], [0, 40, 40, 0], timeline=wd.Timeline())
    assert (found.slew_peak, found.maxwell) == pytest.approx((40, 0), abs=1e-2)
    assert found.pns == pytest.approx(wd.analyze(trapezoid, pns_model="example").pns, rel=1e-3)


TRAPEZOIDS = wd.Waveform([0, 0.5, 10, 10.5, 19.5, 20, 29.5, 30], [0, 60, 60, 0, 0, -60, -60, 0])


@pytest.mark.parametrize(("minor", "extra"), [(2, ""), (3, " 0")])
def test_old_versions_with_a_compressed_shape(tmp_path, minor, extra):
    (tmp_path / "w.seq").write_text(OLD_PULSEQ.format(minor=minor, x=extra))
    waveform = wd.load(tmp_path / "w.seq")
    assert weightings(waveform) == pytest.approx(truth(TRAPEZOIDS), rel=1e-3)
    assert wd.metrics.slew_peak(waveform) == pytest.approx(120, rel=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("minor 3", "minor 1", "version 1.1, and Pulseq 1.2 to 1.5"),
        ("num_samples 1050", "num_samples 99999999999", "past the limit"),
        ("\n947\n", "\n99999999999\n", "shape 3 does not hold its 1050 samples"),
        ("2 500 1 2 0 0 0", "2 500 1 2 0 0", "line 17 must hold 7 numbers"),
        ("6 0 0 1", "6 0 0 7", "uses gradient 7"),
        ("[RF]", "[DEFINITIONS]\nRequiredExtensions WARP\n[RF]", "needs the extension WARP"),
    ],
)
def test_a_file_that_cannot_be_read_says_why(tmp_path, old, new, message):
    (tmp_path / "w.seq").write_text(OLD_PULSEQ.format(minor=3, x=" 0").replace(old, new))
    with pytest.raises(wd.InputError, match=message):
        wd.load(tmp_path / "w.seq")


def test_rotations_turn_a_block_and_an_unknown_extension_is_named(tmp_path):
    text = re.sub(r"(?m)^([26] 0 0 1 0 0 0) 0", r"\1 1", OLD_PULSEQ.format(minor=3, x=" 0"))
    lists = "[EXTENSIONS]\n1 7 1 2\n2 4 1 0\nextension WARP 7\n1 3\n"
    lists += "extension ROTATIONS 4\n1 0.965926 0 0 0.258819\n"
    (tmp_path / "w.seq").write_text(text.replace("[SHAPES]", lists + "[SHAPES]"))
    with pytest.warns(wd.WavedesignWarning, match="extension WARP"):
        g = wd.load(tmp_path / "w.seq").g
    assert g.max(axis=0) == pytest.approx([60 * np.cos(np.pi / 6), 30, 0], abs=1e-2)


@pytest.mark.parametrize(
    "options",
    [
        *({"format": name} for name in ("fwf", "mat", "camino")),
        {"readout": "none", "pulseq_version": "1.4"},
        {"matrix": 16, "pulseq_version": "1.4", "scanner": "prisma"},
        {"matrix": 16, "scanner": "prisma", "acceleration": 2, "reference_lines": 8, "reversed_b0": 1},
    ],
    ids=str,
)
def test_our_exports_read_back_with_a_finite_slew_and_export_again(tmp_path, options):
    back = wd.load(wd.export(pulsed(), tmp_path / "first", **options).files[0])
    assert wd.analyze(back).slew_peak <= 1.001 * wd.analyze(pulsed()).slew_peak
    for name in ("pulseq", "fwf"):
        again = wd.export(back, tmp_path / name, name, **{"readout": "none"} if name == "pulseq" else {})
        assert weightings(wd.load(again.files[0])) == pytest.approx(truth(pulsed()), rel=2e-3)


@pytest.mark.parametrize(
    ("axes", "area", "always"), [("z", 9000, True), ("xyz", 5500, True), ("z", 7000, False)]
)
def test_large_crushers_make_no_waveforms(tmp_path, axes, area, always):
    make = Maker(selective=True)
    for vector in (0 * X, X, X[::-1], X[[1, 0, 2]] / 2):
        crushers = [pp.make_trapezoid(axis, area=area, duration=6e-3, system=SYSTEM) for axis in axes]
        crushers = crushers if always or not vector.any() else [pp.make_delay(6e-3)]
        make.excite()
        make.lobe(vector, 15)
        make.block(*crushers)
        make.pulse(180, "refocusing")
        make._sign = -1
        make.block(*crushers)
        make.lobe(vector, 15)
        make.read()
    protocol = wd.load_protocol(make.write(tmp_path / "w.seq"))
    assert len(protocol.waveforms) == 1
    assert b_values(protocol) == pytest.approx(sorted(make.weightings(i)[0] for i in range(4)), rel=1e-3)


@pytest.mark.parametrize(
    "options", [{"matrix": 16}, {"matrix": 16, "pulseq_version": "1.4"}, {"readout": "none"}], ids=str
)
def test_our_stimulated_echoes_read_back_without_their_crushers(tmp_path, options):
    timeline = wd.Timeline((("storage", 10), ("recall", 210)))
    waveform = wd.Waveform(
        [0, 1, 4, 5, 215, 216, 219, 220], [0, 60, 60, 0, 0, -60, -60, 0], timeline=timeline
    )
    path = wd.export(
        waveform, tmp_path, b="0.05,0.8", directions=["x", "z"], b0=1, scanner="prisma", **options
    ).files[0]
    back = wd.load_protocol(path)
    # Without crushers, the encoding itself stores a crusher's q at b = 0.
    least = 0.015 if "readout" in options else 0
    assert b_values(back) == pytest.approx([least, 0.05, 0.05, 0.8, 0.8], rel=1e-3)
    (one,) = back.waveforms.values()
    assert weightings(one)[1:] == pytest.approx(truth(waveform)[1:], rel=1e-3)
    assert one.timeline.mixing == pytest.approx(200, abs=0.1)


def test_without_imaging_even_the_weakest_lobes_count(tmp_path):
    make = Maker()
    make.excite()
    for side in (-1, 1):
        make.lobe(X, 8)
        make.lobe([15, 20, 0], 2)
        make.refocus() if side < 0 else make.block(pp.make_adc(10, duration=1e-3))
    assert weightings(wd.load(make.write(tmp_path / "w.seq"))) == pytest.approx(make.weightings(), rel=1e-3)
