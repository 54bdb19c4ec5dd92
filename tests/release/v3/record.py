"""What release fe0f882 added. Recorded from the folder `tests`, with a COPY of that release, by

PYTHONPATH=COPY/src python -m release.v3.record COPY
"""

import sys
from importlib import import_module
from pathlib import Path

from release.v1.record import GAMMA, MESH, arrays_of
from release.v2.record import digest, write
from scipy import stats

import hitfield as hf

HERE = Path(__file__).parent


def leak(v):
    """A drift in mV per ms that pickles by its name."""
    return (-48 - v) / 2


def driven(t, x):
    return 1 + t - x


IN_MILLIVOLTS = {"volatility": 4, "threshold": -50, "reset": -60}
MODELS = {
    "own units": hf.Neurons(3, stats.uniform(-65, 12), 2.5, **IN_MILLIVOLTS),
    "inhibition": hf.Neurons(-5, -65, leak, **IN_MILLIVOLTS),
    "driven": hf.Neurons(0.3, stats.uniform(-0.5, 1.2), driven),
    "endless burst": hf.Neurons(1.5, stats.uniform(-0.5, 1.2)),
    "banks": hf.Model(0.8, GAMMA, drift=0.2, correlation=0.3),
}
# Many levels, which need not halve, and whose steps start on odd and even steps of the finest.
FINE = hf.graded_mesh(2, 96, 0.5)
NESTED = [FINE[::k] for k in (1, 3, 6, 12, 48, 96)]


def bits(name):
    """A digest of a model's runs under each stepping scheme that covers it."""
    model, digests = MODELS[name], {}
    is_network = isinstance(model, hf.Neurons)
    extra = {"raster": 9} if is_network else {"snapshots": [2]}
    for scheme in ("euler", "bridge") if is_network else ("euler", "bridge", "implicit"):
        run = hf.simulate(model, MESH, 70_001, scheme, 1, **extra)
        runs = hf.simulate_nested(model, NESTED, 9001, scheme, 2**70, **extra)
        digests[scheme] = digest(arrays_of(run))
        digests[f"{scheme}, nested"] = digest([a for each in runs for a in arrays_of(each)])
        digests[f"{scheme}, ensemble"] = digest([hf.ensemble(model, MESH, 3, 500, scheme, 4).loss])
    return digests


def stored_models():
    return MODELS


def stored_results():
    model, blowup = hf.Model(0.8, GAMMA), hf.Model(1.5, GAMMA)
    years = hf.ensemble(MODELS["banks"], MESH[::4], 40, 50, "implicit", seed=1)
    return {
        "run": hf.simulate(MODELS["banks"], MESH, 50, seed=1, snapshots=2),
        "spike run": hf.simulate(MODELS["inhibition"], MESH, 50, seed=1, raster=3),
        "endless run": hf.simulate(MODELS["endless burst"], MESH, 500, seed=1, raster=3),
        "networks": hf.ensemble(MODELS["own units"], MESH, 3, 50, seed=1),
        "scenarios": years,
        "quantile": years.quantile(0.7),
        "curve": hf.limit(model, MESH),
        "estimate": hf.multilevel(model, 2, 0.02, 1),
        "fit": hf.fit_rate([1, 2, 4], [1, 0.6, 0.2]),
        "solution": hf.solve(blowup, 0.008, 1e-6),
        "solution with a function": hf.solve(hf.Model(0.3, GAMMA, drift=driven), 1, 1e-3),
        "solution for neurons": hf.solve(MODELS["driven"], 0.5, 1e-3),
        "solution in millivolts": hf.solve(MODELS["inhibition"], 2, 1e-3),
    }


if __name__ == "__main__":
    write(import_module("release.v3.record"), Path(sys.argv[1]))  # the name that pickles keep
