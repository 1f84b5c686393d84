"""Whether the exported sequence gives usable images, and keeps the limits that protect a volunteer."""

import re
from dataclasses import replace

import numpy as np
import pytest
from coils import chronaxie_peak, on_raster, safe_hardware, write_asc
from played import GAMMA, lopsided, protocol, pulsed

import wavedesign as wd
from wavedesign.core.known_scanners import SYSTEMS
from wavedesign.core.timeline import Timeline

phantom = pytest.importorskip("phantom")
PLAIN = {"fat_sat": "off", "dummies": 0, "navigators": 0, "ramp_sampling": "off", "oversampling": 1}


def test_the_default_sequence_images_a_phantom(tmp_path):
    found = phantom.scan(wd.export(pulsed(), tmp_path / "w.seq", b=1, scanner="prisma").files[0])
    assert found["ghost"] < 0.05 < 0.3 < found["raw ghost"]
    assert found["fat"] < 0.03
    np.testing.assert_allclose(found["adcs"], [0.8, 2.0, 0.4], rtol=0.02)
    image = found["images"][1]
    assert ((image > 0.4 * image.max()) != phantom.inside(0, 0, 0.055, 0.055)).mean() < 0.015


def test_fat_is_saturated_off_resonance_too_and_water_is_not(tmp_path):
    tissues = [phantom.TISSUES[3]._replace(frequency=f) for f in phantom.FAT_SHIFT + np.array([-80, 0, 80])]
    tissues += [phantom.TISSUES[0]._replace(frequency=f) for f in (-40, 0, 40)]

    def first_echo(**options):
        result = wd.export(pulsed(), tmp_path / "w.seq", scanner="prisma", matrix=8, dummies=0, **options)
        return abs(next(phantom.acquire(phantom.read(result.files[0]), tissues))[1]).max(axis=1)

    left = first_echo() / first_echo(fat_sat=False)
    assert left[:3].max() < 0.08 and left[3:].min() > 0.97


def test_the_labels_say_where_each_line_is(tmp_path):
    options = {"matrix": 36, "acceleration": 3, "reference_lines": 12, "reversed_b0": 1, "slices": 2}
    result = wd.export(pulsed(), tmp_path / "w.seq", ["pulseq", "xps"], **options)
    sequence = phantom.read(result.files[0])
    labels = sequence.evaluate_labels(evolution="adc")
    k = 0.22 * sequence.calculate_kspace()[0].reshape(3, len(labels["LIN"]), -1)
    # The noise scan is the first line and the only one, and comes before any RF pulse or gradient.
    first = sequence.get_block(1)
    assert np.flatnonzero(labels["NOISE"]).tolist() == [0] and first.adc and not (first.rf or first.gx)
    labels, k = {name: values[1:] for name, values in labels.items()}, k[:, 1:]
    for name, value in {
        "kSpacePhaseEncodingLines": 36,
        "AccelerationFactor3D": 1,
        "ReceiverGainHigh": 1,
    }.items():
        assert sequence.definitions[name] == value
    assert abs(k[1] - (labels["LIN"] - sequence.definitions["kSpaceCenterLine"])[:, None]).max() < 0.05
    forward = np.where(labels["REV"][:, None], k[0, :, ::-1], k[0])
    assert (
        abs(forward - forward[0]).max() < 0.05
        and 0 < np.diff(forward[0]).min() < np.diff(forward[0]).max() <= 0.5
    )
    np.testing.assert_allclose(forward[0, [0, -1]], [-18, 18], atol=0.25)

    def lines(**wanted):
        return labels["LIN"][np.all([labels[key] == value for key, value in wanted.items()], axis=0)].tolist()

    assert sorted(lines(REF=1, NAV=0, SLC=1)) == list(range(12, 24))
    assert lines(REF=0, NAV=0, SLC=0, REP=1) == list(range(9, 36, 3))
    assert lines(REF=0, NAV=0, SLC=0, REP=2) == list(range(27, -1, -3))
    assert lines(REF=0, NAV=1, SLC=1, REP=1) == [18] * 3
    assert [row["reversed"] for row in result.volumes] == [0, 0, 1]
    assert result.scan_time == pytest.approx(1e3 * sequence.duration()[0])
    assert result.scan_time == pytest.approx(7 * 4000 + result.echo_spacing)


@pytest.mark.thorough
@pytest.mark.parametrize("more", [{"matrix": 32}, {"matrix": 96, "b0": 0, "dummies": 0}], ids=str)
def test_nerve_and_cardiac_figures_are_pypulseqs(tmp_path, more):
    options = {"scanner": "prisma", "directions": ["x", "1,2,2"], "b": 0.25, "tr": 200} | more
    new, old = write_asc(tmp_path / "new.asc"), write_asc(tmp_path / "old.asc", old=True)
    for path in (new, old):
        result = wd.export(pulsed(), tmp_path / "w.seq", pns_model=path, **options)
        sequence = phantom.read(result.files[0])
        for ours, cardiac in ((result.pns, False), (result.cardiac, True))[: 1 + (path == new)]:
            theirs = sequence.calculate_pns(safe_hardware(new, cardiac), do_plots=False)[1].max()
            assert ours == pytest.approx(theirs, rel=2e-3) and theirs < 1
    assert result.cardiac is None
    g = on_raster(sequence, 0.01)[: round(100 * result.scan_time)].reshape(-1, 20_000, 3)
    np.testing.assert_allclose(result.g_rms, np.sqrt((g**2).mean(axis=1)).max(axis=0), rtol=2e-3)


def test_an_encoding_that_overstimulates_is_named_as_the_cause(tmp_path):
    coil = write_asc(tmp_path / "coil.asc")
    for name in ("pulseq", "fwf"):
        with pytest.warns(wd.WavedesignWarning, match="cardiac stimulation .* encoding itself does not"):
            assert wd.export(pulsed(), tmp_path, name, direction="y", pns_model=coil).cardiac > 1


@pytest.mark.parametrize("name", [name for name, one in SYSTEMS.items() if one.nerves])
def test_a_ge_export_has_trid_and_keeps_its_limit(tmp_path, name):
    options = {"b": 0.1, "directions": ["x", "0,1,1", "0,-1,2"], "tr": 150, "b0": 1}
    result = wd.export(pulsed(), tmp_path / "w.seq", scanner=name, **options)
    sequence = phantom.read(result.files[0])
    peak = chronaxie_peak(on_raster(sequence, 0.004), 0.004, *SYSTEMS[name].nerves)
    assert result.pns == pytest.approx(peak, rel=3e-3) and 0.5 < peak <= 0.8

    # The first block starts a segment, and segments of one number differ only in amplitudes.
    segments = []
    for block in map(sequence.get_block, sequence.block_events):
        segments += [[each.value] for each in (block.label or {}).values() if each.label == "TRID"]
        events = block.rf, block.gx, block.gy, block.gz, block.adc
        segments[-1].append((round(block.block_duration / 4e-6, 6), *(each is None for each in events)))
    assert len(segments) == 5
    assert len(set(map(tuple, segments))) == len({each[0] for each in segments}) == 4
    assert all(length.is_integer() for each in segments for length, *_ in each[1:])


@pytest.mark.thorough
def test_a_default_that_does_not_fit_is_left_out_but_what_was_asked_for_is_not(tmp_path):
    path, options = tmp_path / "w.seq", {"scanner": "prisma", "matrix": 96, "b": 0.2}
    plain = wd.export(pulsed(), path, **options, **PLAIN)
    with pytest.raises(wd.InfeasibleError) as caught:
        wd.export(pulsed(), path, **options, tr="1ms", ramp_sampling=True, fat_sat=False)
    tr = re.search(r"least ([\d.]+)", caught.value.reason)[1]
    with pytest.warns(wd.WavedesignWarning, match="Fat saturation is left out"):
        assert wd.export(pulsed(), path, **options, tr=tr).fat_sat is None
    with pytest.raises(wd.InfeasibleError, match="repetition time"):
        wd.export(pulsed(), path, **options, tr=tr, fat_sat=True)
    with pytest.warns(wd.WavedesignWarning) as warnings:
        result = wd.export(pulsed(), path, **options, te=plain.te, pns_model=write_asc(tmp_path / "c.asc"))
    assert result.te == plain.te and "not slowed to limit stimulation" in str([w.message for w in warnings])
    with pytest.raises(wd.InfeasibleError, match="echo time"):
        wd.export(pulsed(), path, **options, te=plain.te, acoustic_bands="500:900")


def test_b1_is_checked(tmp_path):
    def peak(result):
        sequence = phantom.read(result.files[0])
        pulses = [block.rf for block in map(sequence.get_block, sequence.block_events) if block.rf]
        return max(abs(pulse.signal).max() for pulse in pulses) / 42.576

    path, small = tmp_path / "w.seq", {"matrix": 8, "dummies": 0}
    with pytest.warns(wd.WavedesignWarning, match="B₁ reaches 25.8 µT"):
        result = wd.export(pulsed(), path, rf_duration=1.8, **small)
    assert result.b1_peak == pytest.approx(peak(result), rel=1e-3)
    assert 8.9 < peak(wd.export(pulsed(), path, b1_max=9, fat_sat=11.7, **small)) <= 9
    with pytest.raises(wd.InfeasibleError, match="B₁ reaches"):
        wd.export(pulsed(), path, b1_max=15, rf_duration=2, **small)
    with pytest.raises(wd.InfeasibleError) as caught:
        wd.export(pulsed(pause=5.5), path)
    advised = re.search(r"down to ([\d.]+) ms", caught.value.reason)[1]
    assert 19.5 < peak(wd.export(pulsed(pause=5.5), path, rf_duration=advised, **small)) <= 20


def test_an_encoding_that_rings_in_a_band_draws_a_warning(tmp_path):
    t = np.linspace(0, 20, 2001)
    g = 15 * np.sin(2 * np.pi * 0.6 * t)
    waveform = wd.Waveform(np.r_[t, t + 29], np.r_[g, -g].round(9), scanner=wd.Scanner())
    for name in ("pulseq", "mat"):
        with pytest.warns(wd.WavedesignWarning, match=r"has \d\d% of its power in the acoustic band 540–640"):
            wd.export(waveform, tmp_path, name, acoustic_bands="540:640")
    assert wd.export(pulsed(), tmp_path, acoustic_bands="540:640").readout_frequency


def test_the_page_has_the_timing_and_every_limit(tmp_path):
    source = wd.Protocol({"<b>": lopsided()}, [wd.Measurement("<b>", 1)], wd.Scanner())
    result = wd.export(source, tmp_path / "w.seq", matrix=16)
    page = (tmp_path / "w_checks.html").read_text(encoding="utf-8")
    assert page.count("<polyline") == 5 and "<b>" not in page and f"{result.te:g} ms" in page
    rows = dict(re.findall(r"<td>([^<]*)</td>(.*?)</tr>", page))
    assert "0 min 12 s" in rows["Scan time"] and "20 µT" in rows["Peak B₁"]
    assert all("not checked" in rows[name] for name in ("Readout frequency", "Nerve stimulation"))
    assert f"{result.readout_frequency:.1f} Hz" in rows["Readout frequency"]


def test_a_scanner_file_without_a_field_strength_is_told_so(tmp_path):
    (tmp_path / "mine.toml").write_text("gmax = 80\nslew = 200\n")
    with pytest.warns(wd.WavedesignWarning, match="no field_strength"):
        wd.export(protocol(), tmp_path / "w.seq", scanner=tmp_path / "mine.toml", matrix=8)


def test_a_stimulated_echo_is_built_from_its_timeline(tmp_path):
    events = ("excitation", -6), ("storage", 17.62), ("recall", 67.62)
    stimulated = replace(pulsed(59), timeline=Timeline(events, ((0, 13.12), (72.12, 85.24)))).scaled_to(0.5)
    options = {"matrix": 8, "dummies": 0, "b0": 0, "navigators": 0}
    water, echoes = [phantom.Tissue(t1, 1e9, 15, 0, [(1, 0, 0, 1e-9, 1e-9)]) for t1 in (1e9, 0.5)], []
    for waveform, more in ((pulsed(), {}), (stimulated, {"direction": "z"})):
        result = wd.export(waveform, tmp_path / "w.seq", **options, **more)
        sequence = phantom.read(result.files[0])
        echoes.append(abs(next(phantom.acquire(sequence, water))[1]).max(axis=1))
    # Half is stored, though three 90° pulses select a fuller slice than a 90° and a 180° pulse.
    lasting, decayed = echoes[1] / echoes[0]
    assert 0.5 < lasting < 0.7 and decayed / lasting == pytest.approx(np.exp(-50 / 500), rel=0.01)

    first, stored, recalled = 1e3 * sequence.waveforms_and_times()[1][0]
    assert (2 * (stored - first), recalled - stored) == pytest.approx((result.te, 50)) and result.te == 47.24
    g = on_raster(sequence, 0.001)
    t = 0.001 * (np.arange(len(g) - 1) + 0.5)
    sign = np.select([t < first, t < stored, t < recalled], [0, 1, 0], -1)[t < recalled + result.te / 2]
    q = GAMMA * 1e-15 * np.cumsum(sign[:, None] * (g[1:] + g[:-1])[: sign.size] / 2, axis=0)
    assert result.volumes[0]["b"] == pytest.approx(0.001 * (q**2).sum(), rel=3e-4)
    assert abs(q[-1]).max() < 1e-3 * abs(q).max()


def test_two_refocusing_pulses_are_played_where_they_fit(tmp_path):
    def twice(gap):
        t = np.array([0, 1, 5, 6, 6 + gap, 7 + gap, 31 + gap, 32 + gap, 33 + gap, 37 + gap, 38 + gap])
        t = np.r_[t, t[-1] + gap + np.array([0, 1, 5, 6])]
        g = np.array([0, 50, 50, 0, 0, -4, -4, 0, -30, -30, 0, 0, 0, 0, 0.0])
        flips = Timeline.refocused_at(6 + gap / 2, 38 + 1.5 * gap)
        return wd.Waveform(t, g, timeline=flips, scanner=wd.Scanner())

    result = wd.export(twice(9), tmp_path / "w.seq", matrix=8, dummies=0, b0=0)
    _, excitations, refocusings, *_ = phantom.read(result.files[0]).waveforms_and_times()
    assert (excitations.shape[1], refocusings.shape[1], result.te) == (1, 2, 82)
    with pytest.warns(wd.WavedesignWarning, match="plain spin echo"):
        wd.export(twice(7), tmp_path / "w.seq", matrix=8)


def test_reference_lines_and_reversed_volumes_do_not_disturb_reading_back(tmp_path):
    options = {"b": "0.4,1", "matrix": 32, "acceleration": 2, "reversed_b0": 1, "slices": 2}
    result = wd.export(lopsided(), tmp_path / "w.seq", **options)
    found = [each.b for each in wd.load_protocol(result.files[0]).measurements for _ in range(each.repeats)]
    np.testing.assert_allclose(sorted(found), [0, 0, 0.4, 1], rtol=1e-3)
