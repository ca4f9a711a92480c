import numpy as np
import pytest

from neuroobs.observers.mhe.shor import minimise


def greatest(values, gradients):
    return values[np.argmax(values)], np.asarray(gradients, float)[np.argmax(values)]


def maxquad(x):
    """Lemaréchal's test function."""
    i, k = np.arange(1, 11), np.arange(1, 6)[:, None, None]
    A = np.triu(np.exp(i[:, None] / i) * np.cos(i[:, None] * i) * np.sin(k), 1)
    A = A + A.transpose(0, 2, 1)
    A = A + np.eye(10) * (i / 10 * np.abs(np.sin(k)) + np.abs(A).sum(axis=1, keepdims=True))
    b = np.exp(i / k[:, 0]) * np.sin(i * k[:, 0])
    return greatest(A @ x @ x - b @ x, 2 * A @ x - b)


def charalambous_bandler(x):
    a, b = x
    e = 2 * np.exp(b - a)
    values = [a**2 + b**4, (2 - a) ** 2 + (2 - b) ** 2, e]
    return greatest(values, [[2 * a, 4 * b**3], [2 * a - 4, 2 * b - 4], [-e, e]])


def ravine(x):
    """Its slopes span six decades."""
    weights = np.logspace(0, 6, len(x))
    return weights @ np.abs(x - 1), weights * np.sign(x - 1)


@pytest.mark.parametrize(
    ("function", "start", "least"),
    [
        (maxquad, np.ones(10), -0.8414083),
        (charalambous_bandler, [1, -0.1], 1.9522245),
        (ravine, np.zeros(20), 0),
    ],
)
def test_it_finds_the_known_minima_of_non_smooth_functions(function, start, least):
    found = minimise(function, np.array(start, float), tolerance=1e-13)
    assert found.converged
    assert found.value == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(("weight", "expected"), [(0.5, 0.5), (2.0, 1.0), (2000.0, 1.0)])
def test_a_penalty_is_exact_once_it_outweighs_the_multiplier(weight, expected):
    def penalised(x):  # ½‖x‖² with x₁ + x₂ = 2, whose multiplier is 1
        return x @ x / 2 + weight * abs(x.sum() - 2), x + weight * np.sign(x.sum() - 2)

    np.testing.assert_allclose(minimise(penalised, np.array([3.0, -5.0])).x, expected, atol=1e-5)


def test_it_says_when_it_has_found_no_minimum():
    assert not minimise(lambda x: (x.sum(), np.ones(2)), np.zeros(2)).converged
    assert not minimise(maxquad, np.ones(10), iterations=5).converged
