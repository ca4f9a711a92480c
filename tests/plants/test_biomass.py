import numpy as np
import pytest
from scipy.integrate import solve_ivp

from neuroobs.plants.biomass import BiomassModel, BiomassPlant, input_vector

PLANT = BiomassPlant(back_mixing=(9000.0, 20000.0, 31000.0), volumes=(2000.0, 900.0, 1000.0, 1100.0, 1200.0))
U = input_vector({"Q_0": 21000.0, "Q_w": 400.0})
PER_SOLIDS = PLANT.active_share / 0.75


@pytest.fixture(scope="module")
def model():
    return BiomassModel(PLANT)


@pytest.fixture(scope="module")
def x(model):
    return model.at_rest() * np.random.default_rng(0).uniform(0.9, 1.1, 20)


def growth():
    S_S, S_O, S_NO, S_NH = map(np.array, (PLANT.S_S, PLANT.S_O, PLANT.S_NO, PLANT.S_NH))
    acceptors = S_O / (0.2 + S_O) + 0.8 * 0.2 / (0.2 + S_O) * S_NO / (0.5 + S_NO)
    autotrophs = 0.5 * S_NH / (1 + S_NH) * S_O / (0.4 + S_O) - 0.05
    return np.column_stack([4 * S_S / (10 + S_S) * acceptors - 0.3, autotrophs])


def differences(function, x):
    return np.column_stack([(function(x + h) - function(x - h)) / (2 * h.sum()) for h in np.diag(1e-6 * x)])


def test_the_basins_follow_the_papers_equations_2_to_6(model, x):
    an, b1, b2, b3, b4 = basins = x[:10].reshape(5, 2)
    F, (r1, r2, r3) = U[0] + PLANT.Q_a + PLANT.Q_r, PLANT.back_mixing
    underflow = b4 / b4.sum() * x[-1] * PER_SOLIDS
    carried = [
        U[0] * np.array([U[1], 0]) + PLANT.Q_r * underflow + PLANT.Q_a * b4 - F * an,
        F * an + r1 * b2 - (F + r1) * b1,
        (F + r1) * b1 + r2 * b3 - r1 * b2 - (F + r2) * b2,
        (F + r2) * b2 + r3 * b4 - r2 * b3 - (F + r3) * b3,
        (F + r3) * b3 - r3 * b4 - F * b4,
    ]
    expected = carried / np.array(PLANT.volumes)[:, None] + growth() * basins
    np.testing.assert_allclose(model.derivative(x, U)[:10], expected.ravel(), rtol=1e-9)


@pytest.mark.parametrize("upwind", [True, False])
def test_biomass_leaves_the_plant_at_its_amount_over_the_srt(x, upwind):
    model = BiomassModel(PLANT, upwind)
    volumes = np.concatenate([np.repeat(PLANT.volumes, 2), np.full(10, 1500 * 0.4 * PER_SOLIDS)])
    gained = U[0] * U[1] + volumes[:10] @ (growth().ravel() * x[:10])
    lost = gained - volumes @ model.derivative(x, U)
    assert model.outputs(["SRT"])(x, U)[0] == pytest.approx(volumes @ x / lost)


def test_the_step_agrees_with_scipys_integrator(model, x):
    exact = solve_ivp(lambda t, x: model.derivative(x, U), (0, 1 / 24), x, rtol=1e-9, atol=1e-9).y[:, -1]
    np.testing.assert_allclose(model.step(x, U, 1 / 24), exact, rtol=1e-4)


def test_the_derivatives_agree_with_differences(model, x):
    srt = model.outputs(["SRT", "X_BA_b1"])
    for function, derivative in (
        (lambda x: model.derivative(x, U), model.jacobian(x, U)),
        (lambda x: model.step(x, U, 1 / 24), model.linearised_step(x, U, 1 / 24)[1]),
        (lambda x: srt(x, U)[0], srt(x, U)[1]),
    ):
        np.testing.assert_allclose(derivative, differences(function, x), rtol=1e-4, atol=1e-5)
