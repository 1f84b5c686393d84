import brute_force
import numpy as np
import pytest

import wavedesign as wd

SEQUENCE = {"t1": 1400, "t2": 70, "excitation": 2, "readout_lead": 2, "pause": 6}


def signal_left(waveform, gamma, tau, b=3):
    """From the samples and the mixing time alone, once the waveform is shown to be playable and on target."""
    t, g, mixing = waveform.t, waveform.g, waveform.timeline.mixing
    brute_force.assert_playable(t, g, duration=2000, pause=6 + mixing)
    found = brute_force.measure(t, g)
    assert (found.b, found.gamma, found.tau) == pytest.approx((b, gamma, tau), rel=5e-4)
    te = t[-1] - mixing + 4
    assert waveform.timeline.te == pytest.approx(te, abs=0.021)
    return np.exp(-te / 70 - mixing / 1400) / (2 if mixing else 1)


@pytest.mark.thorough
def test_a_long_gamma_gets_a_stimulated_echo():
    result = wd.design(70, 35, b=3, most_signal=True, **SEQUENCE)
    assert result.metrics.signal_left == pytest.approx(signal_left(result.waveform, 70, 35), rel=1e-3)
    assert result.metrics.signal_left >= 0.264 and result.metrics.mixing > 150


@pytest.mark.thorough
def test_the_choice_beats_both_sequences_designed_separately():
    chosen = wd.design(23, 17, b=3, most_signal=True, **SEQUENCE)
    spin, *stimulated = (
        signal_left(wd.design(23, 17, b=3, te="shortest", mixing=mixing, **SEQUENCE).waveform, 23, 17)
        for mixing in (0, 20, 35, 50)
    )
    assert chosen.metrics.signal_left >= 0.995 * max(spin, *stimulated)
    assert (chosen.metrics.mixing > 0) == (max(stimulated) > spin)


@pytest.mark.thorough
def test_the_stored_q_is_at_least_a_crushers_at_the_final_b():
    # So long a Γ wants little stored, and so low a b leaves less.
    waveform = wd.design(72, 6, b=0.018, mixing=100, duration=180).waveform
    stored = brute_force.GAMMA * 0.01 * abs(waveform.g[: waveform.g.size // 2].sum())
    assert 1 <= stored / (4 * 2 * np.pi / 3000) < 1.5


@pytest.mark.thorough
def test_a_protocol_shares_its_echo_time_and_not_its_mixing_time():
    points = [(12, 14), (70, 35)]
    protocol = wd.design_protocol(2, points=points, most_signal=True, **SEQUENCE)
    short, long = protocol.waveforms.values()
    assert short.timeline.te == long.timeline.te < 70 and short.timeline.mixing < 30 < long.timeline.mixing
    assert (
        min(signal_left(each, *point, b=2) for each, point in zip((short, long), points, strict=True)) > 0.19
    )
