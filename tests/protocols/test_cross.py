import functools
from pathlib import Path

import brute_force
import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import jnp_zeros

import wavedesign as wd
from wavedesign.protocols.cross import other_ends


def measured(t, g, b=5, **limits):
    brute_force.assert_playable(t, g, **limits)
    found = brute_force.measure(t, g)
    assert found.b == pytest.approx(b, rel=1e-5)
    assert found.eta_d <= 0.7 + 1e-5 and found.eta_k <= 0.5
    return found


@pytest.fixture(scope="module")
def region():
    return wd.space(b=5, eta_d_max=0.7, edge_points=48)


@pytest.mark.thorough
def test_the_default_cross(cli):
    printed = cli("protocol", "-o", "cross", "--json").json
    left, top, right, bottom = (measured(*brute_force.read(each["file"])) for each in printed["waveforms"])
    assert left.vomega == pytest.approx(right.vomega, rel=1e-4)
    assert top.gamma == pytest.approx(bottom.gamma, rel=1e-4)
    assert left.gamma < top.gamma < right.gamma and top.vomega < left.vomega < bottom.vomega
    assert right.gamma - left.gamma >= 31 and bottom.vomega - top.vomega >= 7800
    assert [each["b"] for each in printed["measurements"]] == [0, 1, 2, 3, 4, 5] * 4
    assert Path("cross/protocol.png").exists()
    # A cross that gained width by fast oscillation would show exchange here, at about 1 s⁻¹.
    assert wd.fit(wd.simulate("cross", wd.Lattice(diameter=5, k=0), engine="bloch-torrey")).k < 0.3


def test_the_widest_arms_of_a_diamond_are_its_diagonals():
    diamond = np.array([(10, 20), (25, 10), (40, 20), (25, 30.0)])
    assert other_ends(diamond, 20) == pytest.approx(diamond[[3, 2, 1]], rel=0.01)


@pytest.mark.thorough
def test_the_edge_passes_the_reference_points(region):
    for inner, outer in [((10.17, 17), (9.97, 17)), ((41.13, 17), (41.95, 17)), ((23, 37.14), (23, 37.88))]:
        assert region.contains(*inner) and not region.contains(*outer)
    # Multi-start SLSQP on knots 1 ms apart stops at τ = 10.59 here. The waveform shows that more is reached.
    assert region.contains(23, 10.4) and not region.contains(23, 10.25)
    beyond = wd.design(23, 10.4, b=5, eta_d_max=0.7).waveform
    assert measured(beyond.t, beyond.g).tau == pytest.approx(10.4, rel=1e-4)


@pytest.mark.thorough
def test_points_inside_the_edge_can_be_designed_and_those_outside_cannot(region):
    middle = region.boundary.mean(axis=0)
    ends = region.boundary[::12] - middle
    rows = [
        dict(zip(("gamma", "tau"), middle + share * end, strict=True))
        for end in ends
        for share in (0.95, 1.05)
    ]
    found = wd.design_batch(rows, b=5, eta_d_max=0.7)
    assert [each.status for each in found] == ["ok", "infeasible"] * len(ends)


@pytest.mark.thorough
@pytest.mark.parametrize("family", wd.families.FAMILIES)
def test_the_free_region_holds_every_sample(family):
    samples = wd.families.sample(family, 4000)
    strong = samples[samples.b >= 1]
    points = np.column_stack([strong.gamma, strong.tau])
    ring = free_region_at_b_1()
    assert len(points) and np.any([ring.contains(*(points * nudge).T) for nudge in NUDGES], axis=0).all()


NUDGES = [(1, 1), (1.01, 1), (0.99, 1), (1, 1.01), (1, 0.99)]


@functools.cache
def free_region_at_b_1():
    return wd.space(b=1, edge_points=48)


def cylinder_adc(waveform, diameter, diffusivity=1.2):
    """In the Gaussian phase approximation, from each mode's decay in time."""
    g, step, total = waveform.g, 0.01, 0
    for root in jnp_zeros(1, 12):
        decay = diffusivity * (2 * root / diameter) ** 2
        fade = np.exp(-decay * step)
        memory = lfilter([(1 - fade) / decay / 2] * 2, [1, -fade], g)
        total += 2 * (diameter / 2 / root) ** 2 / (root**2 - 1) * (g @ memory) * step
    return brute_force.GAMMA**2 * total / 5


@pytest.mark.thorough
def test_matched_sizes():
    first, _, third, _ = wd.design_protocol(match_sizes="4:20").waveforms.values()
    assert measured(third.t, third.g).gamma - measured(first.t, first.g).gamma >= 28
    for diameter in range(4, 21):
        assert cylinder_adc(first, diameter) == pytest.approx(cylinder_adc(third, diameter), rel=0.02)
