"""The numbers of `validate`, against simulations and fits made one by one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import wavedesign as wd
from wavedesign.core.signals import rician
from wavedesign.fitting.fit_many import fit_many

pytestmark = pytest.mark.filterwarnings("ignore:.*Simulation noise")

EXACT = {"engine": "bloch-torrey", "diameter": 7, "k": 8}


def test_noise_is_rician_and_repeats_keep_its_floor():
    noisy = rician(np.array([0.0, 0.1, 0.0]), 10, np.array([1, 1, 9]), 20_000, np.random.default_rng(0))
    assert stats.kstest(noisy[:, 0], stats.rayleigh(scale=0.1).cdf).pvalue > 0.01
    assert stats.kstest(noisy[:, 1], stats.rice(1, scale=0.1).cdf).pvalue > 0.01
    assert noisy[:, 2].mean() == pytest.approx(0.1 * np.sqrt(np.pi / 2), rel=0.01)
    assert noisy[:, 2].std() == pytest.approx(noisy[:, 0].std() / 3, rel=0.03)


def test_a_point_is_the_fit_of_what_simulate_gives(protocol, whole):
    assert [(row["diameter"], row["k"]) for row in whole.results] == [
        (d, k) for d in (5, 6, 7) for k in (2, 8)
    ]
    signals = wd.simulate(protocol, wd.Lattice(7, 8), walkers=4000)
    np.testing.assert_array_equal(whole.signals[-1].signal, signals.signal)
    row, fit = whole.at(7, 8), wd.fit(signals)
    assert (row["diameter_fit"], row["k_fit"]) == pytest.approx((fit.diameter, fit.k), rel=1e-5)
    assert (row["diameter_bias"], row["k_bias"]) == pytest.approx((fit.diameter - 7, fit.k - 8), abs=1e-4)
    assert row["k_realized"] == signals.settings["k_realized"]


@pytest.mark.parametrize(("s0", "known"), [("known", 1), ("fit", "fit")])
def test_the_spread_is_that_of_fits_to_noise_drawn_here(protocol, s0, known):
    result = wd.validate(protocol, **EXACT, snr=150, s0=s0, draws=2000)
    signals, row = result.signals[0], result.results[0]
    noise = np.random.default_rng(7).normal(size=(2000, 12, 2)) @ [1, 1j] / 150
    fits = fit_many(signals, abs(signals.signal + noise), s0=known)
    assert (row["diameter_sd"], row["k_sd"]) == pytest.approx((fits.diameter.std(), fits.k.std()), rel=0.08)
    assert row["correlation"] == pytest.approx(np.corrcoef(fits.diameter, fits.k)[0, 1], abs=0.08)
    assert row["diameter_walk_sd"] == 0
    assert not row["noise_limited"]


def test_t2_and_repeats_change_the_noise_as_they_should(protocol):
    plain = wd.validate(protocol, **EXACT, snr=400).results[0]
    decayed = wd.validate(protocol, **EXACT, snr=400, t2=80 / np.log(2)).results[0]
    assert decayed["snr"] == pytest.approx(200)
    assert decayed["k_sd"] == pytest.approx(2 * plain["k_sd"], rel=0.03)
    repeated = replace(protocol, measurements=[replace(one, repeats=4) for one in protocol.measurements])
    assert wd.validate(repeated, **EXACT, snr=400).results[0]["k_sd"] == pytest.approx(
        plain["k_sd"] / 2, rel=0.1
    )


def test_crosstalk_and_effect_sizes_compare_neighbours(whole):
    low, middle, high, faster = whole.at(5, 2), whole.at(6, 2), whole.at(7, 2), whole.at(6, 8)
    assert middle["k_crosstalk"] == pytest.approx((high["k_fit"] - low["k_fit"]) / 2)
    assert middle["diameter_crosstalk"] == pytest.approx(
        (faster["diameter_fit"] - middle["diameter_fit"]) / 6
    )
    for name, other in (("diameter", high), ("k", faster)):
        pooled = np.hypot(middle[f"{name}_sd"], other[f"{name}_sd"]) / np.sqrt(2)
        expected = (other[f"{name}_mean"] - middle[f"{name}_mean"]) / pooled
        assert middle[f"{name}_cohen_d"] == pytest.approx(expected)
        assert whole.cohen_d((6, 2), (other["diameter"], other["k"]))[name] == pytest.approx(expected)
        assert np.isnan(other[f"{name}_cohen_d"])


@pytest.mark.thorough
def test_the_walks_noise_in_a_fit_matches_the_spread_over_seeds(protocol):
    rows = [
        wd.validate(protocol, diameter=8, k=8, walkers=4000, draws=10, seed=s).results[0] for s in range(30)
    ]
    for name in ("diameter", "k"):
        spread = np.std([row[f"{name}_fit"] for row in rows], ddof=1)
        assert np.mean([row[f"{name}_walk_sd"] for row in rows]) == pytest.approx(spread, rel=0.35)


def test_it_says_when_simulation_noise_limits_a_result(protocol):
    with pytest.warns(wd.WavedesignWarning, match="Simulation noise limits the result for 2 µm"):
        result = wd.validate(protocol, diameter="2,8", k=5, walkers=20_000, draws=10, k_tolerance=1)
    assert result.grid("noise_limited").ravel().tolist() == [True, False]
    assert "bloch-torrey" in result.verdict["protocol"][-1]


@pytest.mark.thorough
def test_a_protocol_in_a_comparison_has_the_results_that_it_has_alone(protocol, quick, whole):
    both = wd.validate({"low": protocol.with_b("0.5,1"), "high": protocol}, **quick)
    np.testing.assert_array_equal(both.grid("k_sd", "high"), whole.grid("k_sd"))
    assert (both.grid("k_sd", "low") > both.grid("k_sd", "high")).all()
    with pytest.raises(wd.InputError, match="low, high"):
        both.grid("k_sd")


@pytest.mark.thorough
def test_a_spread_of_sizes_makes_the_size_index_too_large(protocol):
    options = {"geometry": "packed", "diameter": 5, "k": 0, "fraction": 0.5, "walkers": 20_000, "draws": 10}
    even, mixed = (wd.validate(protocol, spread=spread, **options).results[0] for spread in (0, 0.4))
    assert mixed["diameter"] == 5
    assert mixed["diameter_fit"] > even["diameter_fit"] + 0.3


def test_loose_waveforms_share_b_values_that_all_reach(protocol):
    waveforms = dict(protocol.waveforms) | {"wide": protocol.waveforms["wide"].scaled_to(40)}
    with pytest.warns(wd.WavedesignWarning, match="from 0 to 3 ms"):
        result = wd.validate(waveforms, **EXACT, draws=10)
    assert result.signals[0].b[-6:] == pytest.approx([0, 0.6, 1.2, 1.8, 2.4, 3])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"fraction": 0.95}, "packing limit"),
        ({"k": "0,400"}, "No membrane"),
        ({"geometry": "sphere"}, "no exchange"),
        ({"geometry": "packed", "engine": "bloch-torrey"}, "cannot simulate packed"),
        ({"snr": 0}, "snr must be positive"),
        ({"t2": 3}, "no signal"),
        ({"fit_tissue": True}, "Only the model lattice"),
        ({"k_tolerance": 20}, "k_tolerance"),
        ({"diameter": "2:20:0.01", "k": "0:20"}, "limit is 10,000"),
        ({"b": 0}, "cannot be fitted"),
        ({"scheduler": " "}, "must be an address"),
    ],
)
def test_a_bad_request_is_refused_and_writes_nothing(protocol, tmp_path, options, cause):
    with pytest.raises(wd.InputError, match=cause):
        wd.validate(protocol, output=tmp_path / "report", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("diameter", "k", "expected"), [(4, 2, (4.2, 1.9)), (8, 10, (7.8, 5.9)), (15, 5, (11.3, 0))]
)
def test_the_bias_of_the_papers_protocol(reference_data, diameter, k, expected):
    sources = sorted((reference_data / "lattice").glob("waveform*.txt"))
    row = wd.validate(sources, b="1:5", diameter=diameter, k=k, engine="bloch-torrey", draws=10).results[0]
    assert (row["diameter_fit"], row["k_fit"]) == pytest.approx(expected, rel=0.05, abs=0.1)


def test_the_exact_model_removes_the_bias_in_large_cells(protocol):
    options = {"diameter": 14, "k": 10, "walkers": 50_000, "draws": 10}
    approximate, exact = (
        wd.validate(protocol, model=name, **options).results[0] for name in ("cumulant", "lattice")
    )
    assert not approximate["diameter_ok"]
    assert exact["diameter_fit"] == pytest.approx(14, rel=0.05)
    assert exact["k_fit"] == pytest.approx(10, abs=1 + 3 * exact["k_walk_sd"])


def with_events(protocol, **events):
    timed = {
        name: replace(protocol.waveforms[name], timeline=wd.Timeline(each)) for name, each in events.items()
    }
    return replace(protocol, waveforms=protocol.waveforms | timed)


def test_t2_takes_the_real_te_where_it_is_known(protocol, tmp_path, no_pictures):
    timed = with_events(
        protocol, **dict.fromkeys(protocol.waveforms, (("excitation", -20), ("refocusing", 40)))
    )
    for source, te in ((protocol, 80), (timed, 120)):
        row = wd.validate(source, **EXACT, t2=100, draws=10, output=tmp_path).results[0]
        assert row["snr"] == pytest.approx(200 * np.exp(-te / 100))


def test_a_stimulated_echo_has_its_own_s0_and_less_signal(protocol, tmp_path, no_pictures):
    stored = with_events(protocol, long=(("excitation", -1), ("storage", 32), ("recall", 48)))
    result = wd.validate(stored, **EXACT, t1=100, draws=10, model="lattice", output=tmp_path)
    assert result.results[0]["snr"] == pytest.approx(100 * np.exp(-0.16))
    assert (result.results[0]["k_fit"], result.settings["s0"]) == (pytest.approx(8, abs=0.05), "fit")
    assert wd.load_validation(tmp_path).signals[0].series == result.signals[0].series


@pytest.mark.thorough
def test_models_are_compared_on_the_same_signals(protocol, tmp_path):
    options = {"engine": "bloch-torrey", "diameter": "10,14", "k": "5,10", "draws": 20}
    both = wd.validate(protocol, model="cumulant,lattice", output=tmp_path, **options)
    alone = wd.validate(protocol, **options)
    np.testing.assert_array_equal(both.grid("k_fit", "cumulant"), alone.grid("k_fit"))
    assert [row["model"] for row in both.results] == ["cumulant"] * 4 + ["lattice"] * 4
    for sentences in (both.verdict["cumulant"], alone.verdict["protocol"]):
        assert "The model lattice does better" in sentences[1]
    assert "does better" in (tmp_path / "report.html").read_text()
    np.testing.assert_equal(wd.load_validation(tmp_path).as_dict(), both.as_dict())
