import brute_force
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import wavedesign as wd
from wavedesign.optimizer.target import Target
from wavedesign.optimizer.user_functions import objective_goal


def measured(result, **limits):
    brute_force.assert_playable(result.waveform.t, result.waveform.g, **limits)
    return brute_force.measure(result.waveform.t, result.waveform.g)


def test_unequal_times_keep_balance_and_the_maxwell_limit():
    found = measured(wd.design(26, 18, before=60, after=42, maxwell_max=100), duration=111, refocus=64.5)
    assert (found.gamma, found.tau) == pytest.approx((26, 18), rel=5e-4)
    assert found.b >= 10.85 and found.maxwell(64.5) <= 100.1


@pytest.mark.thorough
def test_velocity_compensation_brings_acceleration_compensation():
    found = measured(wd.design(35, 9, null_moments=1))
    assert found.b >= 3.56 and max(found.m1, found.m2) < 1e-4


def test_heat_caps_b_at_its_closed_form():
    found = measured(wd.design(23, 17, g_rms_max=40))
    assert found.g_rms <= 40
    assert found.b == pytest.approx((brute_force.GAMMA * 40 * 17) ** 2 * 120, rel=1e-4)


@pytest.mark.thorough
def test_nerve_stimulation_by_pypulseq_keeps_the_limit():
    from pypulseq.utils.safe_pns_prediction import safe_example_hw, safe_gwf_to_pns

    def predicted(waveform):
        rf = np.where(waveform.t < 60, 1, -1)
        physical = np.outer(1e-3 * waveform.g * rf, [1, 0, 0])
        return safe_gwf_to_pns(physical, rf, 1e-5, safe_example_hw())[0][:, 0].max() / 100

    scanner = wd.Scanner(slew=200)
    with pytest.warns(wd.WavedesignWarning, match="another axis"):
        limited = wd.design(30, 11, scanner=scanner, pns_max=0.8, pns_model="example")
    assert measured(limited, slew=200).b >= 5.55
    assert predicted(limited.waveform) <= 0.8
    assert predicted(wd.design(30, 11, scanner=scanner).waveform) > 1.1


@pytest.mark.thorough
def test_a_limit_on_eta_d_holds_or_is_named():
    assert measured(wd.design(23, 17, eta_d_max=0.5)).b >= 12.867
    assert measured(wd.design(23, 17, eta_d_max=0.44)).eta_d <= 0.44 + 1e-5
    with pytest.raises(wd.InfeasibleError, match="raise eta_d_max to") as caught:
        wd.design(23, 17, eta_d_max=0.3)
    assert measured(caught.value.nearest).b > 0


def test_a_constraint_of_your_own_acts_like_the_built_in_one():
    result = wd.design(23, 17, constraints=[lambda waveform: jnp.abs(wd.metrics.q(waveform)) - 0.5])
    assert abs(np.cumsum(result.waveform.g)).max() * 0.01 * brute_force.GAMMA <= 0.5 + 1e-6
    free = wd.design(23, 17).waveform
    assert measured(result).b > 1.1 * wd.metrics.b(free) * (0.5 / abs(wd.metrics.q(free)).max()) ** 2


@pytest.mark.thorough
def test_an_objective_of_your_own_is_minimized_at_the_given_b():
    result = wd.design(30, 12, b=3, objective=lambda waveform: wd.metrics.q(waveform, 60.0) ** 2)
    found = measured(result)
    assert (found.b, found.gamma, found.tau) == pytest.approx((3, 30, 12), rel=1e-4)
    assert abs(np.cumsum(result.waveform.g)[6000]) < 0.01 * abs(np.cumsum(result.waveform.g)).max()


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"before": 60}, "go together"),
        ({"before": 60, "after": 40, "duration": 100}, "not both"),
        ({"pns_max": 0.8}, "needs a coil"),
        ({"shortest": True}, "give b"),
        ({"durration": 100}, "Did you mean duration"),
        ({"duration": 3000}, "limit of 2000"),
        ({"null_moments": 3}, "from 0 to 2"),
        ({"constraints": [lambda waveform: waveform.missing]}, "AttributeError"),
        ({"objective": lambda waveform: waveform.g}, "one number"),
    ],
)
def test_bad_limits_are_refused_with_the_cause(keywords, cause):
    with pytest.raises(wd.InputError, match=cause):
        wd.design(23, 17, **keywords)


STRICTNESS = {"q": 0.5}


def peak_q(result):
    return abs(np.cumsum(result.waveform.g)).max() * 0.01 * brute_force.GAMMA


@pytest.mark.thorough
def test_a_function_is_read_as_it_is_now_and_not_as_it_was_compiled(monkeypatch):
    limits = wd.Limits(
        constraints=[jax.jit(lambda waveform: jnp.abs(wd.metrics.q(waveform)) - STRICTNESS["q"])]
    )
    assert peak_q(wd.design(23, 17, limits=limits)) == pytest.approx(0.5, rel=2e-3)
    monkeypatch.setitem(STRICTNESS, "q", 0.3)
    assert 0.29 < peak_q(wd.design(23, 17, limits=limits)) <= 0.3 + 1e-6


def test_an_objective_is_traced_again_only_when_what_it_reads_has_changed():
    weights = np.ones(2)

    def objective(waveform):
        return wd.metrics.mean_q(waveform) ** 2 @ weights

    def goal():
        return objective_goal(Target(30, 12, objective=objective), wd.Limits()).function

    first = goal()
    assert goal() is first
    weights[1] = 2
    assert goal() is not first


def eddy_current(waveform, time_constant):
    """By the midpoint rule, so that it differs a little between the knots and the raster."""
    middle = (waveform.t[1:] + waveform.t[:-1]) / 2
    physical = jnp.where(middle > 60, -1, 1) * jnp.diff(waveform.g)
    return physical @ jnp.exp((middle - 120) / time_constant)


@pytest.mark.thorough
def test_an_equality_holds_on_the_raster_at_full_strength_or_is_infeasible():
    nulled = [wd.Constraint(eddy_current, (50.0,), equality=True)]
    with pytest.raises(wd.InfeasibleError, match="drop your constraint"):
        wd.design(18, 12, constraints=nulled)
    result = wd.design(35, 10, constraints=nulled)
    assert measured(result).b > 1 and result.metrics.g_peak > 70
    assert abs(eddy_current(result.waveform, 50.0)) < 1e-4 * result.metrics.g_peak


def mean_square(waveform, allowed):
    return wd.metrics.g_rms(waveform) ** 2 - allowed


@pytest.mark.thorough
@pytest.mark.parametrize(("equality", "allowed"), [(True, 0.0), (False, 1e-3)])
def test_a_constraint_that_only_a_vanishing_waveform_meets_is_infeasible(equality, allowed):
    with pytest.raises(wd.InfeasibleError, match="drop silence"):
        wd.design(
            18, 12, constraints=[wd.Constraint(mean_square, (allowed,), equality=equality, name="silence")]
        )


def test_limits_go_in_as_one_object_and_keywords_override_it():
    limits = wd.Limits(scanner=wd.Scanner(60), duration=100)
    expected = wd.design(23, 17, scanner=wd.Scanner(60), duration=100).metrics
    assert wd.design(23, 17, limits=limits).metrics == expected
    assert wd.design_batch([{"gamma": 23, "tau": 17}], limits=limits)[0].metrics == expected
    assert wd.design(23, 17, limits=limits, before=50, after=50).metrics.duration == 109
    assert wd.design_protocol(2, points=[(23, 17)], limits=limits).scanner.gmax == 60
    assert wd.space("sde", 2, limits=limits).boundary[:, 0].max() < 100 / 3
    with pytest.raises(wd.InputError, match=r"must be a wd\.Limits"):
        wd.design(23, 17, limits={"duration": 100})


def test_common_limits_are_the_strictest_whichever_site_comes_first():
    lax = wd.Limits(eta_d_max=0.9, maxwell_max=500, g_rms_max=70, pns_max=1, pns_model="example")
    values = {
        "eta_d_max": 0.5,
        "eta_k_max": 0.1,
        "maxwell_max": 20,
        "g_rms_max": 40,
        "null_moments": 2,
        "pns_max": 0.8,
    }
    strict = wd.Limits(**values, pns_model="example")
    for sites in ([lax, strict], [strict, lax]):
        assert {name: getattr(wd.Limits.common_to(sites), name) for name in values} == values
    with pytest.raises(wd.InputError, match="differ in eta_rate"):
        wd.Limits.common_to([lax, wd.Limits(eta_rate=5)])
