import itertools

import numpy as np
import pytest
from matplotlib.path import Path

import wavedesign as wd
from wavedesign import families
from wavedesign.core import polygons

ETAS = {"eta_d_max": 0.7, "eta_k_max": 0.5}
CASES = [
    ("sde", 5, {}, ETAS),
    ("sde", 2, {"duration": 250, "pause": 0}, {"eta_d_max": 0.5, "eta_k_max": 0.1}),
    ("dde", 2, {}, {"eta_d_max": 0.7, "eta_k_max": 0.1}),
    ("ogse-cos", 0.2, {}, {}),
    ("ogse-sin", 1, {"scanner": wd.Scanner(gmax=300, slew=200), "duration": 80}, {}),
]


def inside(rings, points):
    return np.logical_xor.reduce([Path(ring).contains_points(points) for ring in rings])


def nudged(rings, points, share):
    """Whether each point is inside after each of nine small moves."""
    moves = itertools.product((1 - share, 1, 1 + share), repeat=2)
    return np.array([inside(rings, points * move) for move in moves])


def keeps(found, b, etas):
    return found.b >= b and all(
        getattr(found, name.removesuffix("_max")) <= most for name, most in etas.items()
    )


@pytest.mark.thorough
@pytest.mark.parametrize(("family", "b", "room", "etas"), CASES)
def test_the_outline_holds_every_sample(family, b, room, etas):
    rings = families.outline(family, b, **room, **etas)
    samples = families.sample(family, 3000, b=b, **room, **etas)
    assert len(samples) > 100
    assert nudged(rings, np.column_stack([samples.gamma, samples.tau]), 0.005).any(axis=0).all()


@pytest.mark.thorough
@pytest.mark.parametrize(("family", "b", "room", "etas"), CASES)
def test_just_inside_can_be_aimed_at_and_just_outside_cannot(family, b, room, etas):
    rings = families.outline(family, b, **room, **etas)
    edge = np.concatenate(rings)
    points = np.random.default_rng(0).uniform(0.9 * edge.min(axis=0), 1.1 * edge.max(axis=0), (4000, 2))
    close, wide = nudged(rings, points, 0.005), nudged(rings, points, 0.02)
    sides = {True: close.all(axis=0) & ~wide.all(axis=0), False: ~close.any(axis=0) & wide.any(axis=0)}
    for expected, chosen in sides.items():
        assert chosen.sum() >= 6
        for gamma, tau in points[chosen][:6]:
            aimed = map(wd.analyze, families.aim(family, gamma, tau, **room))
            hits = (each for each in aimed if abs(each.gamma / gamma - 1) + abs(each.tau / tau - 1) < 2e-3)
            assert any(keeps(each, b, etas) for each in hits) == expected, (gamma, tau)


def test_the_region_of_cosine_ogse_is_a_known_triangle():
    instant = wd.Scanner(slew="1e6T/m/s")
    (ring,) = families.outline("ogse-cos", 1, scanner=instant)
    # One period δ = 2πτ on each side gives b = γ²G²·2πτ³.
    lowest = (1 / (2.6752e-4 * 80) ** 2 / (2 * np.pi)) ** (1 / 3)
    assert (ring[:, 1].min(), ring[:, 1].max()) == pytest.approx((lowest, 55.5 / (2 * np.pi)), rel=3e-3)


@pytest.mark.thorough
@pytest.mark.parametrize(("family", "b", "room", "etas"), CASES)
def test_far_apart(family, b, room, etas):
    found = [wd.analyze(each) for each in families.far_apart(family, b, **room, **etas)]
    assert all(keeps(each, b, etas) and each.duration <= room.get("duration", 120) for each in found)
    gamma, tau = np.array([(each.gamma, each.tau) for each in found]).T
    assert (gamma.argmin(), gamma.argmax()) == (0, 2) and tau[1] >= tau[3]
    edge = np.concatenate(families.outline(family, b, **room, **etas))
    distances = [
        np.hypot(*np.subtract(*pair)) for pair in itertools.combinations(zip(gamma, tau, strict=True), 2)
    ]
    assert max(distances) > 0.9 * np.ptp(edge, axis=0).max()
    assert min(distances) > 0.2 * max(distances)


@pytest.mark.parametrize("function", [families.outline, families.far_apart])
@pytest.mark.parametrize(
    ("family", "b", "etas", "message"),
    [
        ("ogse-cos", 5, ETAS, r"reaches b = 5 .* has b = 1\.86"),
        ("ogse-cos", 1, ETAS, r"keeps ηd ≤ 0\.7: the lowest ηd is 0\.9\d+\. Raise eta_d_max,"),
        (
            "ogse-sin",
            5,
            {"eta_k_max": 0.01},
            r"keeps ηk ≤ 0\.01: the lowest ηk is 0\.0\d+\. Raise eta_k_max,",
        ),
        ("ogse-sin", 5, {"eta_d_max": 0}, r"keeps ηd ≤ 0: the lowest ηd is 0\.5"),
        ("sde", 5, {"eta_d_max": 0.4, "eta_k_max": 0.002}, "Raise eta_d_max or eta_k_max"),
    ],
)
def test_an_empty_region_names_the_limit(function, family, b, etas, message):
    with pytest.raises(wd.InfeasibleError, match=message):
        function(family, b, **etas)


def test_intervals_make_rings_with_holes():
    heights = np.linspace(-2, 2, 401)
    outer, inner = np.sqrt(4 - heights**2), np.sqrt(np.maximum(1 - heights**2, 0))
    rings = polygons.covering(
        heights, np.tile(np.arange(401), 2), np.append(-outer, inner), np.append(-inner, outer)
    )
    rings = polygons.oriented([polygons.simplified(ring, 1e-3) for ring in rings])
    assert [polygons.signed_area(ring) for ring in rings] == pytest.approx([4 * np.pi, -np.pi], rel=5e-3)
