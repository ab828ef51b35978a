"""Each example against its exact answer."""

import pathlib
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from examples import (
    barrier_option,
    epidemic,
    fit_density,
    numpyro_model,
    penguins,
    quasi_monte_carlo,
    quickstart,
    stack_loss,
    two_processes,
)
from tests import checks


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(pathlib.Path(__file__).parents[1]))
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.core
def test_quickstart(capsys):
    rows = quickstart.main()
    np.testing.assert_allclose(rows["log evidence"][1], -208.696874, atol=1e-6)
    stderrs = [5.6e-5, 4e-5, 1.4e-4, 1.7e-4, 8e-4]  # of each row, at 10^6 draws
    for (drawn, exact), stderr in zip(rows.values(), stderrs, strict=True):
        assert abs(drawn - exact) < checks.SIGMAS * stderr
    assert "acceptance rate 0.07" in capsys.readouterr().out
    assert pathlib.Path("horse_kicks.png").stat().st_size > 10_000


def test_barrier_option():
    for mean, stderr, exact in barrier_option.main().values():
        assert abs(mean - exact) < checks.SIGMAS * stderr < 0.1 * abs(exact)


def test_epidemic():
    np.testing.assert_allclose(epidemic.main(), epidemic.TRUE_RATES, rtol=0.03)


def test_fit_density():
    assert abs(fit_density.main() - fit_density.TRUE_DEPTH) < 0.03


def test_numpyro_model():
    mean, stderr, exact = numpyro_model.main()
    assert abs(mean - exact) < checks.SIGMAS * stderr < 0.05


def test_penguins():
    fitted, exact = penguins.main()
    assert np.all(abs(fitted - exact) < [[0.005], [0.1], [0.1]])
    assert penguins.BIRDS.sum() == 342
    assert pathlib.Path("penguins.png").stat().st_size > 10_000


def test_quasi_monte_carlo():
    plain, sobol = quasi_monte_carlo.main()
    assert 30 * sobol < plain < 3e-3


def test_stack_loss():
    """The chain is thinned until it is as good as independent."""
    exact, chain = stack_loss.main()
    for weights in (*np.eye(5), [1, 60, 21, 86, 0]):  # the last is the line at an average day
        assert stats.ks_2samp(exact @ weights, chain[::4] @ weights).pvalue > checks.FALSE_ALARM


def test_two_processes(capfd):
    two_processes.main()
    mean, stderr = map(
        float, re.search(r"pi = (\S+) \+- (\S+) from 2 proc", capfd.readouterr().out).groups()
    )
    assert abs(mean - np.pi) < checks.SIGMAS * stderr < 3e-3
