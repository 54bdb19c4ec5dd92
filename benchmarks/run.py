"""`make bench`: time hitfield beside its peers, and write the figures into docs/performance.md.

Contenders take turns within each round, so that all meet the same load on the machine. Each
figure is the best round, and each target is a ratio within this one run.

Every table is printed. The page gets only those for which it has a block, `<!-- name -->`.

To print only some tables and leave the page alone, name their functions:
`python benchmarks/run.py many_systems`. The slow tables `stages`, `against_release` and `commands`
are made only on request. The last has a block, which it always rewrites.
"""

import importlib.util
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

os.environ["TQDM_DISABLE"] = "1"
sys.path.append(str(Path(__file__).parents[1]))

import numba
import numpy as np
import pandas as pd
import peers
from commands import commands
from contagion import against_brian, delays_and_groups
from contenders import CASES, contenders, with_hitfield
from diagnostics import mesh_check
from release import against_release
from timing import HERE, in_new_process, race, target, targets

import hitfield as hf
from hitfield.engine.lanes import WIDTH
from hitfield.engine.noise import fill_normals
from hitfield.paper.cases import ALGORITHMS, Case, build_cases, scheme_of
from hitfield.paper.report import markdown, stored
from pipeline import pages
from pipeline.params import notebook_of, read_yaml

HAS_PYDDM = bool(importlib.util.find_spec("pyddm"))
PAGE = HERE.parent / "docs" / "performance.md"
N, STEPS = 2_000_000, 200
per_step: dict[tuple[str, str], dict[str, float]] = {}  # nanoseconds, by case and scheme


def agree(answers: dict[str, float]) -> None:
    """Stop unless all answers lie within five standard errors; N Var is below 1 in every case."""
    if np.ptp(list(answers.values())) > 5 * np.sqrt(2 / N):
        sys.exit(f"The contenders disagree: {answers}")


def against_peers() -> pd.DataFrame:
    rows = []
    for case in ("holder", "lipschitz", "log", "variable", "neurons"):
        for scheme in ("euler", "bridge"):
            calls = {k: partial(f, case, scheme, N, STEPS, 1) for k, f in contenders(case).items()}
            for name in calls.keys() - {"NumPy"}:
                size = N if name == "JAX" else 1000  # JAX compiles for each size
                contenders(case)[name](case, scheme, size, STEPS, 1)
            seconds, answers = race(calls, rounds=2)
            agree(answers)
            ratios = {name: each / seconds["hitfield"] for name, each in seconds.items()}
            nanoseconds = {name: 1e9 * each / N / STEPS for name, each in seconds.items()}
            per_step[case, scheme] = nanoseconds
            rows.append(
                {"case": case, "scheme": scheme}
                | nanoseconds
                | {"NumPy / hitfield": ratios["NumPy"]}
            )
            if scheme == "bridge":
                least = {"holder": 50, "lipschitz": 25}.get(case, 10)
                target(f"`{case}`: times NumPy", ratios["NumPy"], least=least)
                if case == "holder" and "JAX" in ratios:
                    target("`holder`: times JAX", ratios["JAX"], least=15)
    return pd.DataFrame(rows)


def steps_for(bias: float, scheme: str, beta: float) -> int:
    """Return the steps at which a scheme has this bias on `holder`, from its order near there."""
    model, n = CASES["holder"], 50 if scheme == "implicit" else 1600
    truth = hf.solve(model, peers.T)(peers.T)
    coarse, fine = (
        truth - hf.limit(model, hf.graded_mesh(peers.T, k, beta), scheme).loss[-1]
        for k in (n, 2 * n)
    )
    return int(np.ceil(n * (coarse / bias) ** (1 / np.log2(coarse / fine))))


def to_an_error() -> pd.DataFrame:
    """A bias of 1e-4 with 1e7 particles; then an error of 2e-4 in all, half of its square noise."""
    model, size = CASES["holder"], 10**7

    def run(scheme: str, beta: float, bias: float, particles: int) -> Callable[[], Any]:
        steps[scheme, beta, bias] = n = steps_for(bias, scheme, beta)
        return partial(hf.simulate, model, hf.graded_mesh(peers.T, n, beta), particles, scheme, 1)

    steps: dict[tuple[str, float, float], int] = {}
    trials, _ = race({beta: run("bridge", beta, 1e-4, size // 20) for beta in (0, 0.25, 0.5, 1)}, 2)
    best, part = min(trials, key=trials.__getitem__), 2e-4 / np.sqrt(2)
    finals = hf.ensemble(model, hf.graded_mesh(peers.T, 50, 0), 1000, 10**4, "implicit", 1).loss[
        :, -1
    ]
    same_steps = partial(hf.simulate, model, hf.graded_mesh(peers.T, 60, 0), size, seed=1)
    each, _ = race({name: partial(same_steps, name) for name in ("implicit", "bridge")}, rounds=5)
    target(
        "The same 60 steps, N = 1e7: implicit over Algorithm 2",
        each["implicit"] / each["bridge"],
        most=1.5,
    )
    calls = {
        "implicit": run("implicit", 0, 1e-4, size),
        "bridge": run("bridge", best, 1e-4, size),
        "implicit in all": run("implicit", 0, part, round(10**4 * finals.var() / part**2)),
        "multilevel": partial(hf.multilevel, model, peers.T, 2e-4, 1),
    }
    seconds, _ = race(calls, rounds=2)
    target(
        "To a bias of 1e-4, N = 1e7: Algorithm 2 over implicit",
        seconds["bridge"] / seconds["implicit"],
        least=18,
    )
    target(
        "To an error of 2e-4: `multilevel` over implicit",
        seconds["multilevel"] / seconds["implicit in all"],
        least=1,
    )
    n = steps["bridge", best, 1e-4]
    rows = [
        ("implicit, β = 0", steps["implicit", 0, 1e-4], seconds["implicit"]),
        (f"Algorithm 2, β = {best}", n, seconds["bridge"]),
    ]
    n = min(count for (scheme, _, _), count in steps.items() if scheme == "bridge")
    rows += [
        (f"Algorithm 2 in {peer}, projected", n, 1e-9 * cost * size * n)
        for peer, cost in per_step.get(("holder", "bridge"), {}).items()
        if peer in ("NumPy", "JAX")
    ]
    table = pd.DataFrame(rows, columns=["method", "steps", "seconds"])
    return table.assign(
        **{"over implicit": (table.seconds / seconds["implicit"]).round().astype(int)}
    )


def functions() -> pd.DataFrame:
    calls = {
        case: partial(with_hitfield, case, "bridge", N, STEPS, 1)
        for case in ("variable", "exp", "tanh")
    }
    seconds, _ = race(calls, rounds=3)
    rows = [
        (case, 1e9 * each / N / STEPS, each / seconds["variable"]) for case, each in seconds.items()
    ]
    return pd.DataFrame(rows, columns=["drift", "ns per step", "over the linear"]).replace(
        "variable", "linear"
    )


def against_size() -> pd.DataFrame:
    sizes = (10**4, 10**5, 10**6, N, 5 * 10**6, 5 * 10**7)
    run = partial(with_hitfield, "holder", "bridge", steps=STEPS, seed=1)
    seconds, _ = race({(n, k): partial(run, n, threads=k) for n in sizes for k in (1, 2)}, rounds=3)
    cost = {key: 1e9 * each / key[0] / STEPS for key, each in seconds.items()}
    target("Cost per step, N = 5e7 over N = 5e6", cost[sizes[-1], 2] / cost[sizes[-2], 2], most=1.3)
    # A neighbour on either core slows two threads, so a quiet moment for both takes more rounds.
    seconds, _ = race({k: partial(run, N, threads=k) for k in (1, 2)}, rounds=15)
    target("Two threads over one", seconds[1] / seconds[2], least=1.7)
    with busy_core():
        seconds, _ = race({k: partial(run, N, threads=k) for k in (1, None)}, rounds=4)
    target("Time with a core taken, default over one thread", seconds[None] / seconds[1], most=1.3)
    rows = [(f"{n:,}", cost[n, 1], cost[n, 2], cost[n, 1] / cost[n, 2]) for n in sizes]
    return pd.DataFrame(rows, columns=["N", "one thread", "two threads", "ratio"])


def many_systems() -> pd.DataFrame:
    model, rows = CASES["holder"], []
    for n in (STEPS, 50):
        mesh = hf.uniform_mesh(peers.T, n)
        calls = {
            "many": partial(hf.ensemble, model, mesh, 20_000, 1000, seed=1),
            "one": partial(hf.simulate, model, mesh, 2e7, seed=1),
        }
        seconds, _ = race(calls, rounds=3)
        rows.append((n, seconds["many"], seconds["one"], seconds["many"] / seconds["one"]))
    target("20,000 systems of 1,000 particles over one of 2e7", rows[0][-1], most=1.5)
    target("The same with 50 steps", rows[1][-1], most=2)
    return pd.DataFrame(rows, columns=["steps", "many, s", "one, s", "ratio"])


def nested() -> pd.DataFrame:
    """The paper's seven meshes at once, beside the finest alone."""
    rows = []
    for name, case in build_cases({}).items():
        meshes = [case.mesh(50 * 2**k) for k in range(7)]
        calls = {}
        for scheme in ALGORITHMS:
            options = (200_000, scheme, 1)
            calls[scheme, "finest"] = partial(hf.simulate, case.model, meshes[-1], *options)
            calls[scheme, "all"] = partial(hf.simulate_nested, case.model, meshes, *options)
        seconds, _ = race(calls, rounds=4)
        for scheme in ALGORITHMS:
            finest, every = seconds[scheme, "finest"], seconds[scheme, "all"]
            rows.append((name, scheme, finest, every, every / finest))
    table = pd.DataFrame(rows, columns=["case", "scheme", "finest, s", "all seven, s", "ratio"])
    target("Nested meshes over the finest alone, on average", table.ratio.mean(), most=2.2)
    return table


@contextmanager
def busy_core() -> Iterator[None]:
    spin = "import time\nend = time.time() + 60\nwhile time.time() < end: pass"
    with subprocess.Popen([sys.executable, "-c", spin]) as process:
        try:
            yield
        finally:
            process.kill()


@numba.njit
def bare_pass(rows: Any) -> None:
    for row in rows:
        for k in range(len(row)):
            row[k] += np.float32(1)


def floors() -> pd.DataFrame:
    normals, cloud = np.empty((2, 2**15), np.float32), np.ones((3, 5 * 10**7), np.float32)
    calls = {
        "The generator alone": (partial(fill_normals, normals, 0, (1, 2)), normals.size),
        "A bare pass over three arrays, N = 5e7": (partial(bare_pass, cloud), cloud.shape[1]),
        "The whole call when nobody dies, N = 2e6": (
            partial(hf.simulate, hf.Model(0.8, 100.0), hf.uniform_mesh(2, STEPS), N, threads=1),
            N * STEPS,
        ),
    }
    seconds, _ = race({name: call for name, (call, _) in calls.items()}, rounds=3)
    rows = [(name, 1e9 * seconds[name] / size) for name, (_, size) in calls.items()]
    return pd.DataFrame(rows, columns=["one thread", "ns per particle and step"])


def start_up() -> pd.DataFrame:
    probe = """
import resource, sys, time
from contenders import contenders
run = contenders("holder")[{name!r}]
def timed():
    start = time.perf_counter()
    run("holder", "bridge", {size}, 4, 1)
    return time.perf_counter() - start
compiling = timed() - timed()
unit = 1 if sys.platform == "darwin" else 1024
print(compiling, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9)
"""
    rows = []
    for name in contenders("holder"):
        with tempfile.TemporaryDirectory() as empty:
            compiling, _ = in_new_process(probe.format(name=name, size=1000), NUMBA_CACHE_DIR=empty)
        rows.append(
            (name, max(compiling, 0), in_new_process(probe.format(name=name, size=5 * 10**7))[1])
        )
    target("Peak memory at N = 5e7, GB", rows[0][2], most=1.5)
    first = """
import time
start = time.perf_counter()
import hitfield as hf
from scipy import stats
hf.simulate(hf.Model(0.8, stats.gamma(1.5)), [0, 1], 1000)
print(time.perf_counter() - start)
"""
    seconds = min(in_new_process(first)[0] for _ in range(5))
    target("New process: importing hitfield and `scipy.stats`, and a first run, s", seconds, most=2)
    return pd.DataFrame(
        rows, columns=["contender", "first compilation, s", "peak memory at N = 5e7, GB"]
    ).round(2)


def engines() -> pd.DataFrame:
    """The paper's seven meshes by the compiled engine, and by `hitfield.plain`."""
    probe = """
import resource, sys, time
import hitfield, hitfield.plain
from contenders import CASES
meshes = [hitfield.uniform_mesh(2, 50 * 2**k) for k in range(7)]
for particles in (1000, 200_000):  # the first compiles
    start = time.perf_counter()
    {module}.simulate_nested(CASES["holder"], meshes, particles, seed=1)
unit = 1 if sys.platform == "darwin" else 1024
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9)
"""
    modules = {"compiled": "hitfield", "plain": "hitfield.plain"}
    rows = [(name, *in_new_process(probe.format(module=each))) for name, each in modules.items()]
    target("Peak memory of `plain` at the paper's size, GB", rows[1][2], most=1)
    return pd.DataFrame(rows, columns=["engine", "seconds", "peak memory, GB"])


def vector_width() -> pd.DataFrame:
    """Algorithm 2 with all that this processor has, and with AVX2 alone if that is less."""
    probe = f"""
import timeit
from contenders import with_hitfield
print(min(timeit.repeat(lambda: with_hitfield("holder", "bridge", {N}, {STEPS}, 1), number=1)))
"""
    wide = WIDTH == 64
    narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi2,+popcnt"}
    settings: dict[str, dict[str, str]] = {"AVX-512" if wide else "native, without AVX-512": {}}
    settings |= {"AVX2 alone": narrow} if platform.machine() in ("x86_64", "AMD64") else {}
    rounds = [[in_new_process(probe, **each)[0] for each in settings.values()] for _ in range(2)]
    seconds = np.min(rounds, axis=0)
    if wide:
        target("AVX2 alone over AVX-512", seconds[1] / seconds[0], most=2.3)
    return pd.DataFrame({"instructions": list(settings), "ns per step": 1e9 * seconds / N / STEPS})


def other_methods() -> pd.DataFrame:
    """Also time each method at the sizes that should give an error of 1e-3."""
    case = Case(CASES["holder"], 2.0, 0.5)
    exact = partial(hf.simulate, case.model, [0, 2], scheme="exact", seed=1)
    calls = {f"exact {n}": partial(exact, n) for n in (10**4, 10**5, 10**6)}
    calls |= {
        f"solve {name}": partial(hf.solve, CASES[name], 2.0) for name in ("holder", "lipschitz")
    }
    calls |= {
        f"NumPy {n}": partial(peers.with_numpy, "holder", "bridge", n, STEPS, 1)
        for n in (200_000, 10**6)
    }
    seconds, _ = race(calls, rounds=3)
    growth = max(seconds[f"exact {10 * n}"] / seconds[f"exact {n}"] for n in (10**4, 10**5))
    target("Exact: time for ten times the particles", growth, most=15)
    target("Exact over NumPy, N = 1e6", seconds["exact 1000000"] / seconds["NumPy 1000000"], most=1)
    slower = max(seconds["solve holder"], seconds["solve lipschitz"])
    target("`solve` to 1e-8 over NumPy, N = 2e5", slower / seconds["NumPy 200000"], most=1)

    results = stored("error_against_cost").query("case == 'holder'")
    exponents = stored("cost_exponents").query("case == 'holder'").set_index("method").exponent
    calls = {}
    for method in ("euler", "bridge", "graded", "multilevel", "exact"):
        best = results[results.method == method].sort_values("cost").iloc[-1]
        calls[method] = refined(case, best, best.error / 1e-3, exponents[method])
    calls["solve"] = partial(hf.solve, case.model, case.T)
    seconds, _ = race(calls, rounds=2)
    return pd.DataFrame(seconds.items(), columns=["method", "seconds"])


def refined(case: Case, run: Any, factor: float, exponent: float) -> Callable[[], Any]:
    """Return a call like a run of notebook 11, whose error should be smaller by this factor."""
    if run.method == "multilevel":
        return partial(hf.multilevel, case.model, case.T, run.setting / factor, 1)
    if run.method == "exact":
        mesh, particles = np.array([0, case.T]), run.setting
    else:
        mesh = case.mesh(round(run.setting * factor ** (exponent - 2)), run.method)
        particles = run.cost / run.setting
    size, scheme = round(particles * factor**2), scheme_of(run.method)
    return partial(hf.simulate, case.model, mesh, size, scheme, 1)


def against_pyddm() -> pd.DataFrame:
    """`solve` to 1e-6, beside the fastest of PyDDM's settings that gets the curve to 1e-5."""
    model = hf.Model(0, 1.0, drift=lambda t, y: 0.5 - y)
    truth, calls = (
        hf.solve(model, peers.T, 1e-9),
        {"solve": partial(hf.solve, model, peers.T, 1e-6)},
    )
    ours = calls["solve"]()
    errors = {"solve": np.abs(ours(truth.t) - truth.loss).max()}
    settings = [(dx, dt, "solve_numerical_cn") for dx in (25e-4, 2e-3) for dt in (8e-3, 4e-3, 2e-3)]
    for dx, dt, method in [*settings, (25e-4, 4e-5, "solve")] * HAS_PYDDM:
        t, loss = peers.with_pyddm(dx, dt, method)
        # Its Crank-Nicolson values belong half a step after their labels; take the kinder reading.
        error = min(np.abs(loss[:-1] - truth(t[:-1] + lag)).max() for lag in (0, dt / 2))
        if error <= 1e-5:
            name = f"PyDDM, `{method}`, dx = {dx:g}, dt = {dt:g}"
            calls[name], errors[name] = partial(peers.with_pyddm, dx, dt, method), error
    seconds, _ = race(calls, rounds=2)
    shown = ["solve", *sorted(calls.keys() - {"solve"}, key=seconds.__getitem__)[:1]]
    if len(shown) > 1:
        target("`solve` to 1e-6 over PyDDM to 1e-5", seconds["solve"] / seconds[shown[1]], most=1)
    forced = hf.Model(0.3, 1.0, drift=lambda t, y: 2 + np.sin(6 * t) - y)
    times, _ = race({T: partial(hf.solve, forced, T, 1e-6) for T in (10, 100)}, rounds=2)
    target("`solve` with a periodic drift: ten times the horizon", times[100] / times[10], most=10)
    rows = [(name, errors[name], seconds[name]) for name in shown]
    return pd.DataFrame(rows, columns=["method", "largest error", "seconds"])


def stages() -> pd.DataFrame:
    root, seconds = HERE.parent, {}
    with tempfile.TemporaryDirectory() as folder:
        for name in ("src", "pipeline", "notebooks", "figures"):
            shutil.copytree(root / name, Path(folder, name))
        for name in ("stage.py", "dvc.yaml", "params.yaml", "params_extra.yaml"):
            shutil.copy(root / name, folder)
        for name, stage in read_yaml(root / "dvc.yaml")["stages"].items():
            if notebook_of(stage):
                start = time.perf_counter()
                subprocess.run([sys.executable, "stage.py", name], cwd=folder, check=True)
                seconds[name] = round(time.perf_counter() - start)
    seconds["all stages"] = sum(seconds.values())
    return pd.DataFrame(seconds.items(), columns=["stage", "seconds"])


def machine() -> str:
    from llvmlite import binding

    tools = filter(importlib.util.find_spec, ["numpy", "numba", "jax", "pyddm"])
    return (
        f"Measured on {os.cpu_count()} cores of type {binding.get_host_cpu_name()} "
        f"({platform.system()} {platform.machine()}, {'with' if WIDTH == 64 else 'no'} AVX-512), "
        f"with Python {platform.python_version()}, "
        + ", ".join(f"{tool} {version(tool)}" for tool in tools)
        + "."
    )


if __name__ == "__main__":
    # The first two measure memory, and a child inherits its parent's peak memory.
    parts = (
        engines,
        start_up,
        against_peers,
        to_an_error,
        functions,
        against_size,
        many_systems,
        nested,
        mesh_check,
        delays_and_groups,
        against_brian,
        floors,
        vector_width,
        other_methods,
        against_pyddm,
    )
    if names := sys.argv[1:]:
        known = {part.__name__: part for part in (*parts, stages, against_release, commands)}
        if unknown := set(names) - known.keys():
            sys.exit(f"There is no table {', '.join(unknown)}; choose from {', '.join(known)}.")
        blocks = {name: markdown(known[name]()) for name in names}
        if "commands" in blocks:  # measured apart from the page's other tables
            pages.fill(PAGE, {"commands": f"{blocks['commands']}\n\n{machine()}"})
    else:
        blocks = {part.__name__: markdown(part()) for part in parts} | {"machine": machine()}
        blocks["targets"] = markdown(
            pd.DataFrame(targets, columns=["", "target", "measured", "met"])
        )
        pages.fill(PAGE, blocks)
    for name, table in blocks.items():
        print(f"\n{name}\n\n{table}")
