"""What release 8bab0ea added. Recorded from the folder `tests`, with a COPY of that release, by

    NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR" PYTHONPATH=COPY/src \\
        python -m release.v2.record COPY

That release gave other last bits with AVX-512. The ones without it are those that are promised.
"""

import hashlib
import json
import pickle
import shutil
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from release.v1 import record as v1
from release.v1.record import GAMMA, MESH, arrays_of, contents
from scipy import stats

import hitfield as hf

HERE = Path(__file__).parent
MODELS = {name: model for name, model in v1.MODELS.items() if "neurons" not in name}
MODELS |= {
    f"{name}, correlated": replace(MODELS[name], correlation=0.4)
    for name in ("gamma", "blow-up", "log", "drift", "volatility function")
}
# SciPy computes the quantiles of these with NumPy's exp, log and power.
MODELS |= {
    "lognormal": hf.Model(0.7, stats.lognorm(0.75, scale=0.5)),
    "weibull": hf.Model(0.3, stats.weibull_min(0.1)),
}
# The times, in units of T, and the positions at which a stored solution's density is recorded.
DENSITY_AT = np.array([[0.2], [1.0]]), np.array([0.05, 0.3, 0.9])


def digest(arrays):
    return hashlib.sha256(np.concatenate(arrays, axis=None).tobytes()).hexdigest()[:16]


def bits(name):
    """A digest of a model's runs under the implicit scheme, and with common noise under each."""
    model, runs, digests = MODELS[name], {}, {}
    nested = [MESH[::4], MESH, MESH[::2]]
    for scheme in ("euler", "bridge", "implicit") if model.correlation else ("implicit",):
        runs[scheme] = [hf.simulate(model, MESH, 70_001, scheme, 1, snapshots=MESH[[12]])]
        runs[f"{scheme}, nested"] = hf.simulate_nested(model, nested, 9001, scheme, 2**70)
        replicates = hf.ensemble(model, MESH, 3, 500, scheme, seed=4)
        digests[f"{scheme}, ensemble"] = digest([replicates.loss])
        if model.correlation:
            runs[f"{scheme}, given"] = [hf.simulate(model, MESH, 9001, scheme, 1, common=-MESH)]
            digests[f"{scheme}, paths"] = digest([replicates.common, runs[scheme][0].common])
    if name in ("lognormal", "weibull"):
        runs["exact"] = [hf.simulate(model, MESH, 3001, "exact", 1)]
        digests["starts"] = digest([model.law.draw(1, 2_000_000)])
    if name in ("gamma", "log"):
        estimates = [hf.multilevel(model, T, 0.02, 1) for T in (1, 100)]
        digests["multilevel"] = digest([[each.value, each.rmse] for each in estimates])
    return digests | {
        key: digest([array for run in each for array in arrays_of(run)])
        for key, each in runs.items()
    }


def fade(t, y):
    """A drift that pickles by its name."""
    return 0.5 * np.exp(-t) - y


def stored_models():
    return {name: MODELS[name] for name in ("gamma, correlated", "log, correlated", "lognormal")}


def stored_results():
    model, correlated = MODELS["gamma"], MODELS["gamma, correlated"]
    years = hf.ensemble([correlated, model], MESH[::4], 40, 50, "implicit", seed=1)
    return {
        "implicit run": hf.simulate(model, MESH, 50, "implicit", 1, snapshots=2),
        "correlated run": hf.simulate(correlated, MESH, 50, seed=1),
        "scenarios": years,
        "smeared scenarios": hf.ensemble(MODELS["blow-up, correlated"], MESH, 4, 50, seed=1),
        "quantile": years.quantile(0.7),
        "crash": years.crash_probability(0.25, 1.0),
        "implicit curve": hf.limit(model, MESH, "implicit"),
        "estimate": hf.multilevel(model, 2, 0.02, 1),
        "solution": hf.solve(MODELS["blow-up"], 0.008, 1e-6),
        "solution with a drift": hf.solve(hf.Model(0.3, GAMMA, "log", drift=0.3), 1, 1e-6),
        "solution with a function": hf.solve(hf.Model(0.3, GAMMA, drift=fade), 1, 1e-4),
        "solution for neurons": hf.solve(hf.Neurons(0.1, stats.uniform(-0.5, 1.2)), 1, 1e-4),
    }


def densities(results):
    times, places = DENSITY_AT
    solutions = {name: each for name, each in results.items() if isinstance(each, hf.Solution)}
    return {name: each.density(each.T * times, places).tolist() for name, each in solutions.items()}


def write(release, copy):
    """Record the release that a module like this one describes, into that module's folder."""
    warnings.simplefilter("ignore")
    here = release.HERE
    digests = {name: release.bits(name) for name in release.MODELS}
    models, results = release.stored_models(), release.stored_results()
    runs = {name: hf.simulate(model, [0, 1, 2], 99, seed=1) for name, model in models.items()}
    losses = {name: arrays_of(run)[0] for name, run in runs.items()}
    (here / "models.pickle").write_bytes(pickle.dumps((models, losses)))
    (here / "results.pickle").write_bytes(pickle.dumps(results))
    notebooks = {
        path.name: [
            "".join(cell["source"])
            for cell in json.loads(path.read_text("utf-8"))["cells"]
            if cell["cell_type"] == "code"
        ]
        for path in sorted(copy.glob("notebooks/*.ipynb"))
    }
    headers = {
        "/".join(path.parts[-3:]): path.read_text("utf-8").partition("\n")[0]
        for path in sorted(copy.glob("*/data/*.csv"))
    }
    for name, value in {
        "bits": digests,
        "columns": headers,
        "densities": densities(results),
        "notebooks": notebooks,
    }.items():
        (here / f"{name}.json").write_text(json.dumps(value, indent=1))
    (here / "results.json").write_text(json.dumps({n: contents(r) for n, r in results.items()}))
    shutil.copy(copy / "params.yaml", here)


if __name__ == "__main__":
    write(sys.modules[__name__], Path(sys.argv[1]))
