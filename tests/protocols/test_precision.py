"""The Cramér–Rao bound, the allocation of measurements, and the protocol that minimizes the bound."""

import itertools
from dataclasses import replace

import brute_force
import numpy as np
import pytest
from released.json_keys import assert_keys_kept
from small_cross import PROTOCOL, exact

import wavedesign as wd
from wavedesign.protocols.precision import allocation, optimizing
from wavedesign.protocols.precision.information import Information


def bound_by_differences(protocol, tissue, snr):
    tissue, steps = np.array(tissue, float), np.diag([0.1, 0.5, 0.005, 0.02])
    slopes = np.array(
        [
            (
                exact(*tissue + step, protocol=protocol).signal
                - exact(*tissue - step, protocol=protocol).signal
            )
            / (2 * step.sum())
            for step in steps
        ]
    )
    repeats = [each.repeats for each in protocol.measurements]
    return np.sqrt(np.diag(np.linalg.inv(slopes * repeats @ slopes.T)))[:2] / snr


def test_the_bound_is_the_inverse_of_the_information():
    protocol = replace(PROTOCOL, measurements=[replace(m, repeats=int(m.b)) for m in PROTOCOL.measurements])
    rows = wd.expected_precision(protocol, "5,12", 8, snr=50)
    assert [(row["diameter"], row["k"]) for row in rows] == [(5, 8), (12, 8)]
    for row in rows:
        expected = bound_by_differences(protocol, (row["diameter"], 8, 0.7, 1.2), 50)
        assert (row["diameter_sd"], row["k_sd"]) == pytest.approx(expected, rel=0.02)


def test_three_measurements_bound_nothing():
    (row,) = wd.expected_precision(replace(PROTOCOL, measurements=PROTOCOL.measurements[:3]), 5, 8)
    assert row["diameter_sd"] == row["k_sd"] == np.inf


@pytest.mark.parametrize("seed", range(4))
def test_the_allocation_is_near_the_best_of_all(seed):
    slopes = np.random.default_rng(seed).normal(size=(2, 7, 4))
    counts = allocation.best_counts(information := Information.for_first(slopes, 2), 7, 7)
    every = (
        np.bincount(picks, minlength=7) for picks in itertools.combinations_with_replacement(range(7), 7)
    )
    assert counts.sum() == 7
    assert information.loss(counts) < min(information.loss(each) for each in every) + 0.01


def test_the_allocation_keeps_the_budget_and_the_number_of_candidates():
    counts = allocation.best_counts(
        Information.for_first(np.random.default_rng(0).normal(size=(3, 200, 4)), 2), 1000, 5
    )
    assert counts.sum() == 1000
    assert np.count_nonzero(counts) <= 5


@pytest.mark.parametrize(
    ("options", "message"), [({"measurements": 3}, "at least 4"), ({"diameter": 80}, "up to")]
)
def test_impossible_requests_are_refused(options, message):
    with pytest.raises(wd.InputError, match=message):
        wd.design_protocol(optimize="precision", **options)


@pytest.mark.thorough
def test_the_optimized_protocol_is_playable_and_twice_as_precise(cli, monkeypatch):
    monkeypatch.setattr(optimizing, "_ROUNDS", 1)
    found = cli(
        "protocol",
        "--optimize",
        "precision",
        "--diameter",
        6,
        "--k",
        5,
        "--measurements",
        12,
        "-o",
        "p",
        "--json",
    ).json
    protocol = wd.load_protocol("p")
    assert sum(each.repeats for each in protocol.measurements if each.b) == 12
    for each in protocol.measurements:
        assert each.b <= min(5, wd.metrics.b(protocol.waveforms[each.waveform]))
    for waveform in found["waveforms"]:
        brute_force.assert_playable(*brute_force.read(waveform["file"]))

    ours = bound_by_differences(protocol, (6, 5, 0.7, 1.2), 200)
    paper = bound_by_differences(wd.preset("paper-fwf", b="1:5"), (6, 5, 0.7, 1.2), 200) * (20 / 12) ** 0.5
    (row,) = found["precision"]["tissues"]
    assert [row["diameter_sd"], row["k_sd"]] == pytest.approx(ours, rel=0.03)
    assert [row["diameter_paper_sd"], row["k_paper_sd"]] == pytest.approx(paper, rel=0.03)
    assert found["precision"]["gain"] > 2
    assert_keys_kept("protocol precision", found)
