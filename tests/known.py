"""The paper's cases, closed forms and reference values: truth that does not come from hitfield."""

import csv
import functools
import math
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import hitfield as hf

ROOT = Path(__file__).parents[1]
Z = 4.0  # standard errors allowed in every statistical test: one false alarm in 16,000
coarse_on_purpose = pytest.mark.filterwarnings("ignore::hitfield.MeshWarning")
without_mesh_check = pytest.mark.usefixtures("no_mesh_check")  # the same, but it saves the work

GAMMA = stats.gamma(1.5, scale=0.5)
CASES = {
    "lipschitz": (hf.Model(0.8, stats.invgamma(1)), 2.0),
    "holder": (hf.Model(0.8, GAMMA), 2.0),
    "blowup": (hf.Model(1.5, GAMMA), 0.008),
}
HOLDER = CASES["holder"][0]
AT_REST = stats.truncnorm(-8, 4, scale=0.5)  # N(0, 1/4), cut off at -4 and 2
POISED = stats.truncnorm(-9, 0.5 / 0.005**0.5, loc=1.5, scale=0.005**0.5)  # N(1.5, 0.005), below 2
solved = functools.cache(hf.solve)  # for a model that several tests use


def leaky_network(b, start=AT_REST, drift=lambda v: -v):
    """The network of Cáceres, Carrillo and Perthame, with a = 1."""
    return hf.Neurons(b, start, drift, volatility=2**0.5, threshold=2.0, reset=1.0)


def brunel(mu, volatility, alpha, spike_variance, delay, refractory=2):
    """A leaky network in mV and ms."""
    start, units = stats.beta(5, 5, 8, 11), {"threshold": 20, "reset": 10}
    options = {"delay": delay, "refractory": refractory, "spike_variance": spike_variance}
    return hf.Neurons(alpha, start, _leak(mu), volatility, **units, **options)


@functools.cache
def _leak(mu):
    return lambda v: (mu - v) / 20


def reference(name):
    with open(ROOT / "tests" / "reference" / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def solution(quantity):
    return next(float(r["value"]) for r in reference("solutions") if quantity in r["quantity"])


def scheme_limit(*key):
    rows = reference("scheme_limits")
    return next(
        float(r["loss_at_T"]) for r in rows if tuple(r.values())[:4] == tuple(map(str, key))
    )


def assert_mean(samples, expected):
    """The mean of independent samples is within Z standard errors of the truth."""
    samples = np.asarray(samples)
    bound = stats.t.isf(stats.norm.sf(Z), len(samples) - 1) * stats.sem(samples)
    assert np.all(np.abs(samples.mean(axis=0) - expected) <= bound + 1e-15)


def assert_proportion(value, expected, particles):
    """For independent particles. Weights in [0, 1] vary no more than indicators do."""
    bound = Z * np.sqrt(expected * (1 - expected) / particles) + 1 / particles
    assert np.all(np.abs(value - expected) <= bound)


@functools.cache
def loss_without_feedback(law, t):
    def integrand(z):
        return math.sqrt(2 / math.pi) * math.exp(-z * z / 2) * law.cdf(z * math.sqrt(t))

    return integrate.quad(integrand, 0, 9, epsabs=1e-13, epsrel=1e-13, limit=200)[0]


def loss_with_drift(y, drift, t):
    root = np.sqrt(t)
    mirrored = np.exp(-2 * drift * y) * special.ndtr((drift * t - y) / root)
    return special.ndtr((-y - drift * t) / root) + mirrored


def similarity_constant(alpha_c):
    """k in alpha L = k sqrt(t), for a constant density c."""

    def equation(k):
        return np.sqrt(np.pi / 2) * k * special.erfcx(k / np.sqrt(2)) - alpha_c

    return optimize.brentq(equation, 0, 100, xtol=1e-14)


class Wave(stats.rv_continuous):
    """The density 1 - exp(-2 v x) with v = 10, up to mass 1. With alpha = 1, L = 10 t at first."""

    def _cdf(self, x):
        return np.minimum(x + np.expm1(-20 * x) / 20, 1.0)


WAVE = Wave(a=0.0, b=1.05)


def run_examples(page):
    """Run the Python blocks of a page in order, and return their variables."""
    variables = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(code, variables)
    return variables


def path_with(folder):
    """PYTHONPATH, with a folder in front."""
    return os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))


def python(code, *, cwd=None, **environment):
    """Run code in a new interpreter and return what it prints."""
    env = os.environ | {name: str(value) for name, value in environment.items()}
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=env, cwd=cwd, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()
