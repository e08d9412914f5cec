from dataclasses import replace

import numpy as np
import pytest
from agreement import assert_measures
from support import COUPLED, changed, codes, refusal, typed

import hpcdyn

MIXED = typed(
    "2*x**2 + 4.5*y**2 + 1.5*x*y",
    {"x": 0, "y": 0},
    dynamics={"integrator": "langevin", "timestep": 0.005, "friction": 30},
    colvars={"q1": "x + 0.5*y", "q2": "0.3*x + 1.2*y"},
    diffusion={"colvars": ["q1", "q2"], "at": [0, 0]},
)
MOBILITY = np.array([[1.25, 0.9], [0.9, 1.53]])
# From the matrix exponential of the linear system, by friction.
EXACT = {
    ("autocorrelation", 3): MOBILITY / 3,
    ("autocorrelation", 30): MOBILITY / 30,
    ("maximum", 3): [[0.250807, 0.161138], [0.161138, 0.275325]],
    ("maximum", 30): [[0.0405193, 0.028855], [0.028855, 0.0490794]],
    ("im-roux", 3): [[0.141347, 0.0848785], [0.0848785, 0.145443]],
    ("im-roux", 30): [[0.035677, 0.0247746], [0.0247746, 0.0421869]],
}


def run(changes, job=MIXED, output=None):
    return hpcdyn.run(changed(job, changes), output)


def as_read(result):
    """The tensor with its sampling error alone, which is that of the curve where it is read."""
    tensor, curve = result["tensor"], result["curve"]
    if result["estimator"].value == "autocorrelation":
        return tensor
    places = np.nanargmin(np.abs(curve.value - tensor.value), axis=0)
    return replace(tensor, error=np.take_along_axis(curve.error, places[None], axis=0)[0])


def on_data(file="s.h5", **table):
    return hpcdyn.run({"system": {"beta": 1}, "data": {"file": file}, "diffusion": table})


@pytest.mark.parametrize(
    ("estimator", "friction"),
    [pytest.param(*c, marks=[pytest.mark.slow] * (c == ("autocorrelation", 3))) for c in EXACT],
)
def test_each_estimator_reads_its_exact_value(estimator, friction):
    result = run({"diffusion.estimator": estimator, "dynamics.friction": friction})
    tensor, exact = result["tensor"], np.array(EXACT[estimator, friction])
    assert_measures(as_read(result), exact, share=0.01, scale=tensor.value.max())
    if estimator != "autocorrelation":  # its error is of the size of what it misses
        misses = np.diag(MOBILITY / friction - exact) / np.diag(tensor.error)
        assert np.all((misses > 0.5) & (misses < 2)), misses
    if estimator != "im-roux" or friction == 3:
        assert codes(result) == ["low-friction"] * (
            estimator != "autocorrelation" and friction == 3
        )


@pytest.mark.parametrize(("estimator", "friction"), EXACT)
def test_the_same_from_data(estimator, friction, here):
    sample = {"trajectories": 8, "duration": 600, "interval": 0.04}
    run({"diffusion": None, "sample": sample, "dynamics.friction": friction}, output="s.h5")
    result = on_data(colvars=["q1", "q2"], estimator=estimator)
    assert_measures(as_read(result), EXACT[estimator, friction], share=0.15)


@pytest.mark.parametrize("estimator", ["autocorrelation", "maximum", "im-roux"])
def test_a_negative_coupling_survives_on_a_barrier(estimator):
    tensor = [[0.34, -0.3], [-0.3, 0.65]]
    table = {"colvars": ["x", "y"], "at": [0, 0], "estimator": estimator, "precision": 0.02}
    assert_measures(
        run({"diffusion": table, "dynamics.diffusion": tensor}, COUPLED)["tensor"], tensor
    )


def test_the_restrained_estimator_includes_the_memory():
    job = typed(
        "4*(x^2 - 1)^2 + 10*(x - 0.5*y)^2", {"x": -1, "y": -2}, diffusion={"colvars": "x", "at": 0}
    )
    assert_measures(run({"dynamics.timestep": 0.01, "dynamics.friction": 5}, job)["tensor"], 1 / 25)


@pytest.mark.parametrize("source", ["autocorrelation", "maximum", "data"])
def test_a_tensor_by_position(source, here):
    """For q = x + x^2 / 4, D(q) = (1 + q) D."""
    job = typed("2*x^2", {"x": 0}, colvars={"q": "x + x^2/4"})
    job["dynamics"] = {"integrator": "brownian", "timestep": 0.001, "diffusion": 0.5}
    grid = {"colvars": "q", "range": [-0.5, 0.7], "bins": 6}
    if source == "data":
        run({"sample": {"trajectories": 16, "duration": 30, "interval": 0.002}}, job, "s.h5")
        result = on_data(**grid)
    else:
        result = run({"diffusion": grid | {"estimator": source}}, job)
    exact = 0.5 * (1 + result["axes"].value[0])[:, None, None]
    assert_measures(result["by_position"], exact, 0.005 * exact)


def test_angles_are_unwrapped(here):
    steps = np.random.default_rng(3).normal(0, np.sqrt(2 * 0.7 * 0.01), 50_000)
    degrees = (np.degrees(steps.cumsum()) + 180) % 360 - 180
    np.savetxt("a.dat", np.column_stack([0.01 * np.arange(len(steps)), degrees]))
    columns = {"a": {"column": 2, "unit": "deg", "periodic": True}}
    job = {"system": {"temperature": "300 K"}, "data": {"file": "a.dat", "columns": columns}}
    job["diffusion"] = {"colvars": "a"}
    with pytest.raises(hpcdyn.InputError, match=r"Add data\.timestep"):
        hpcdyn.run(job)
    tensor = run({"data.timestep": "10 fs"}, job)["tensor"]
    assert_measures(tensor, 0.7)
    assert tensor.unit == "rad**2/ps"


@pytest.mark.parametrize("estimator", ["maximum", "im-roux"])
def test_a_maximum_at_the_edge_is_flagged(estimator):
    job = typed(
        "3*(x^2 - 1)^2", {"x": 1}, diffusion={"colvars": "x", "at": 0, "estimator": estimator}
    )
    assert "window-edge" in codes(run({"dynamics.friction": 20, "dynamics.timestep": 0.005}, job))


def test_the_other_checks_fire():
    assert "precision-not-met" in codes(run({"diffusion.steps": 1000}))
    assert "no-plateau" in codes(run({"diffusion.window": 0.01, "diffusion.steps": 10**6}))
    twice = {"colvars.q2": "2*x + y", "diffusion.estimator": "maximum", "diffusion.steps": 10**6}
    assert "not-positive" in codes(run(twice))


def test_coarse_data_give_a_warning_and_then_an_error(here):
    job = typed("2*x^2", {"x": 0})
    job["dynamics"] = {"integrator": "brownian", "timestep": 0.01, "diffusion": 1}
    for name, interval in ("fine.h5", 0.06), ("coarse.h5", 0.5):
        run({"sample": {"trajectories": 4, "duration": 500, "interval": interval}}, job, name)
    assert codes(on_data("fine.h5", colvars="x")) == ["coarse-data"]
    with pytest.raises(hpcdyn.InputError, match="too coarsely"):
        on_data("coarse.h5", colvars="x")
    with pytest.raises(hpcdyn.InputError, match="Give files that are alike"):
        on_data("*.h5", colvars="x")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"diffusion.at": None}, "diffusion.at is missing"),
        ({"diffusion.bins": 4}, "Remove one"),
        ({"diffusion.at": [0]}, "a value for every colvar"),
        ({"diffusion.estimator": "imroo"}, 'Did you mean "im-roux"'),
    ],
)
def test_a_bad_table_is_refused(changes, message):
    assert message in refusal(changed(MIXED, changes))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["autocorrelation", "maximum"])
def test_errors_are_calibrated(estimator):
    changes = {"diffusion.estimator": estimator, "diffusion.precision": 0.03}
    found = [as_read(run(changes | {"seed": seed})) for seed in range(60)]
    scores = np.array([(tensor.value - EXACT[estimator, 30]) / tensor.error for tensor in found])
    assert np.mean(np.abs(scores) < 2) >= 0.86  # 0.95, less 3 binomial errors
    assert 0.75 < scores.std() < 1.3
