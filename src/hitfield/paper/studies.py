"""The paper's convergence experiments, with particles and without noise. Each returns a table."""

from __future__ import annotations  # so that a type does not load its solver

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import hitfield as hf
from hitfield.paper import parallel
from hitfield.paper.cases import ALGORITHMS, METHODS, Case, scheme_of
from hitfield.support.arrays import Floats
from hitfield.support.seeds import child_seeds

Measure = Callable[[hf.Curve, hf.Curve], float]
CLEAR = 3  # standard errors by which an error must exceed its noise to count towards a rate


def gap_at(time: float) -> Measure:
    """Return the distance of two curves at one time, interpolating between mesh points."""
    return lambda a, b: abs(float(np.interp(time, a.t, a.loss) - np.interp(time, b.t, b.loss)))


def claim_measures(name: str, case: Case, before: float = 0.0) -> dict[str, Measure]:
    """Return the paper's measures of error for a case, by the middle word of the claim."""
    if name != "blowup":
        return {"steps": gap_at(case.T)}
    if before > case.T:
        raise ValueError(f"before = {before} lies beyond T = {case.T}")
    return {
        "before": gap_at(before),
        "after": gap_at(case.T),
        "d1": hf.d1,
        "d2": hf.d2,
        "d3": hf.d3,
    }


def doubled(meshes: Sequence[int], times: int = 1) -> list[int]:
    """Extend a list of mesh sizes by doubling."""
    return [*meshes, *(meshes[-1] * 2**k for k in range(1, times + 1))]


def differences(
    claim: str, curves: Sequence[hf.Curve], measures: Mapping[str, Measure]
) -> pd.DataFrame:
    """Compare each curve with the next finer one. `claim` has {} where the measure's name goes."""
    return pd.DataFrame(
        {"claim": claim.format(name), "n": len(coarse.t) - 1, "error": measure(coarse, fine)}
        for name, measure in measures.items()
        for coarse, fine in pairwise(curves)
    )


def nested_runs(
    case: Case,
    method: str,
    meshes: Sequence[int],
    particles: int,
    seed: int,
    coupling: str = "paths",
    threads: int | None = None,
) -> list[hf.Run]:
    """Run a method on each mesh and on one more doubling, all on the same paths."""
    grids = [case.mesh(n, method) for n in doubled(meshes)]
    return hf.simulate_nested(
        case.model, grids, particles, scheme_of(method), seed, threads, coupling=coupling
    )


def step_study(
    name: str,
    case: Case,
    meshes: Sequence[int],
    particles: int,
    seeds: Iterable[int],
    *,
    before: float = 0.0,
    coupling: str = "paths",
) -> pd.DataFrame:
    """The paper's experiment in the time step, for each seed: columns claim, n, error, seed."""
    measures = claim_measures(name, case, before)
    methods = [method for method in METHODS[name] if coupling == "paths" or method != "euler"]

    def one_seed(seed: int, threads: int | None) -> pd.DataFrame:
        tables = []
        for method in methods:
            runs = nested_runs(case, method, meshes, particles, seed, coupling, threads)
            tables.append(differences(f"{name}.{{}}.{method}", runs, measures))
        return pd.concat(tables).assign(seed=seed)

    return pd.concat(parallel.each_seed(one_seed, seeds, particles))


def blowup_study(
    case: Case, meshes: Sequence[int], particles: int, seeds: Iterable[int], before: float
) -> pd.DataFrame:
    """As `step_study` for the blow-up, on each reading of the text, which a further column names.

    The paper's text leaves open which meshes it compares, which time is "before the jump", and
    whether the mesh then ends at that time or at T. A claim's first reading is ours.
    """
    pairs = [meshes, meshes[:-1]]  # each list holds the coarser mesh of each pair
    if meshes[0] % 2 == 0:
        pairs.append([meshes[0] // 2, *meshes[:-1]])
    pairs = [each for each in pairs if len(each) >= 3]  # a fit needs three
    coarser = sorted({n for each in pairs for n in each})

    def changes(seed: int, method: str, threads: int | None) -> Iterator[pd.DataFrame]:
        claim, measures = f"blowup.{{}}.{method}", claim_measures("blowup", case, before)
        runs = nested_runs(case, method, coarser, particles, seed, threads=threads)
        del measures["before"]
        yield differences(claim, runs, measures).assign(detail="")
        for time in (before, before / 2):
            # These runs serve only one rate each, so we spare them the finest mesh.
            early = replace(case, T=time)
            short = nested_runs(early, method, coarser[:-1], particles, seed, threads=threads)
            for end, curves in ((case.T, runs), (time, short)):
                table = differences(claim, curves, {"before": gap_at(time)})
                yield table.assign(detail=f", t = {time:g}, mesh to {end:g}")

    def one_seed(seed: int, threads: int | None) -> pd.DataFrame:
        tables = []
        for method in ALGORITHMS:
            for table, ns in product(changes(seed, method, threads), pairs):
                if set(ns) <= set(table.n):
                    reading = f"{ns[0]} to {2 * ns[-1]} steps" + table.detail
                    tables.append(table.assign(seed=seed, reading=reading)[table.n.isin(ns)])
        return pd.concat(tables)

    tables = parallel.each_seed(one_seed, seeds, particles)
    return pd.concat(tables, ignore_index=True).drop(columns="detail")


def our_reading(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the rows of each claim's first reading, and drop the column that names it."""
    first = table.groupby("claim").reading.transform("first")
    return table[table.reading == first].drop(columns="reading")


def size_study(
    name: str,
    case: Case,
    steps: int,
    sizes: Sequence[int],
    benchmark: int,
    replicates: int,
    seeds: Sequence[int],
) -> pd.DataFrame:
    """Root-mean-square distance from one large run, by seed: columns claim, N, error, seed."""
    rows, mesh = [], case.mesh(steps)
    for scheme in ALGORITHMS:
        own = zlib.crc32(f"{name}.{scheme}".encode())  # so that no two claims share their noise
        target = hf.simulate(case.model, mesh, benchmark, scheme, seeds[0]).loss[-1]
        for seed in seeds:
            for N, stream in zip(sizes, child_seeds(seed, len(sizes), own), strict=True):
                final = hf.ensemble(case.model, mesh, replicates, N, scheme, stream).loss[:, -1]
                rows.append((f"{name}.particles.{scheme}", N, rms(final - target), seed))
    return pd.DataFrame(rows, columns=["claim", "N", "error", "seed"])


def limits_on(model: hf.Model, grids: Sequence[Floats], scheme: str) -> list[hf.Curve]:
    """Return `hf.limit` on each of some meshes, which go from coarse to fine."""

    def curve(mesh: Floats) -> hf.Curve:
        return hf.limit(model, mesh, scheme, progress=False)

    # The finest takes as long as all the others, so it starts first and a third thread is no use.
    return parallel.each(curve, grids[::-1], most=2)[::-1]


def limits(case: Case, method: str, meshes: Sequence[int]) -> list[hf.Curve]:
    """Return a method's noise-free curve on each mesh."""
    return limits_on(case.model, [case.mesh(n, method) for n in meshes], scheme_of(method))


def _limits_until(
    time: float, case: Case, method: str, meshes: Sequence[int], known: Sequence[hf.Curve]
) -> list[hf.Curve]:
    """As `limits` on meshes that end at `time`; but a known curve with the same step will do."""
    early, found = replace(case, T=time), {}
    for n, curve in product(meshes, known):
        mesh = early.mesh(n, method)
        if len(curve.t) > n and np.allclose(curve.t[: n + 1], mesh, rtol=1e-12, atol=0):
            found[n] = hf.Curve(mesh, curve.loss[: n + 1])
    missing = [n for n in meshes if n not in found]
    found |= zip(missing, limits(early, method, missing), strict=True)
    return [found[n] for n in meshes]


def under_each_reading(
    changes: pd.DataFrame,
    blowup: Case,
    curves: Mapping[str, list[hf.Curve]],
    meshes: Sequence[int],
    before: float,
) -> pd.DataFrame:
    """Repeat the noise-free changes for each reading of the paper, which a column names.

    `curves` are those of `blowup` by method. `ours` marks our reading of the range of meshes.
    """
    tables = [changes[~changes.claim.str.contains("before")].assign(reading="")]
    known = {method: list(each) for method, each in curves.items()}
    for time in (before, before / 2):
        for span, method in product((blowup.T, time), curves):
            each = curves[method]
            if span <= time:
                each = _limits_until(span, blowup, method, doubled(meshes), known[method])
                known[method] += each
            table = differences(f"blowup.{{}}.{method}", each, {"before": gap_at(time)})
            name = f", t = {time:g}, mesh to {span:g}"
            tables.append(table.assign(reading=name, time=time, mesh_span=span, method=method))
    table = pd.concat(tables, ignore_index=True)
    ranges = [meshes, meshes[:-1]] if len(meshes) > 3 else [meshes]  # a fit needs three
    return pd.concat(
        table.assign(reading=f"n ≤ {2 * ns[-1]}" + table.reading, ours=ns is meshes)[
            table.n.isin(ns)
        ]
        for ns in ranges
    )


def errors_against(truth: hf.Solution, curves: Sequence[hf.Curve]) -> pd.DataFrame:
    """Errors at T, at the worst mesh time, and at the worst time with L held over each step."""
    rows = []
    for curve in curves:
        exact = truth(curve.t)
        errors = np.abs(exact - curve.loss)
        held = max(errors.max(), np.abs(exact[1:] - curve.loss[:-1]).max())
        rows.append((len(curve.t) - 1, errors[-1], errors.max(), held))
    return pd.DataFrame(rows, columns=["n", "at_T", "on_mesh", "all_t"])


def final_values(
    model: hf.Model | hf.Neurons,
    grids: Sequence[Floats],
    particles: int,
    scheme: str,
    seeds: Iterable[int],
) -> Floats:
    """Run `hf.simulate_nested`; return the last loss or spike count, by seed and mesh."""
    quantity = "spikes" if isinstance(model, hf.Neurons) else "loss"

    def one_seed(seed: int, threads: int | None) -> list[float]:
        runs = hf.simulate_nested(model, grids, particles, scheme, seed, threads)
        return [getattr(run, quantity)[-1] for run in runs]

    return np.array(parallel.each_seed(one_seed, seeds, particles))


def final_gaps(
    model: hf.Model | hf.Neurons,
    T: float,
    scheme: str,
    meshes: Sequence[int],
    particles: int,
    seeds: Sequence[int],
    truth: float | None = None,
    beta: float = 1.0,
) -> pd.DataFrame:
    """The mean over seeds of the error at T, or without a `truth` of the change from n to 2n steps.

    The columns are n, error and se, and the rate of the errors that stand clear of their noise in
    rate, low and high. The meshes share paths, so that interval is a jackknife's.
    """
    grids = [hf.graded_mesh(T, n, beta) for n in (doubled(meshes) if truth is None else meshes)]
    finals = final_values(model, grids, particles, scheme, seeds)
    gaps = pd.DataFrame(np.diff(finals) if truth is None else truth - finals)
    table = pd.DataFrame({"n": meshes, "error": gaps.mean().abs(), "se": gaps.sem()})
    clear = table[table.error > CLEAR * table.se]
    if len(clear) < 3:
        return table.assign(rate=np.nan, low=np.nan, high=np.nan)
    others = [fit(clear.assign(error=gaps.drop(k).mean().abs())).rate for k in gaps.index]
    rate, freedom = fit(clear).rate, len(seeds) - 1
    half = stats.t.ppf(0.975, freedom) * np.sqrt(freedom) * np.std(others)
    return table.assign(rate=rate, low=rate - half, high=rate + half)


def rms(values: Any) -> float:
    """Return the root mean square."""
    return float(np.sqrt(np.mean(np.square(values))))


def local_orders(errors: pd.Series) -> pd.Series:
    """Return the order between each error and the one before it, where n has doubled."""
    return np.log2(errors.shift() / errors)


def fit(table: pd.DataFrame, x: str = "n", y: str = "error") -> hf.RateFit:
    """Fit a rate, leaving out errors of exactly zero, as when two meshes share a jump time."""
    sizes, errors = table[x].to_numpy(), table[y].to_numpy()
    return hf.fit_rate(sizes[errors > 0], errors[errors > 0])


def weighted_fit(x: Any, y: Any, se: Any) -> hf.RateFit:
    """Fit a rate to independent values whose standard errors are known."""
    line, covariance = np.polyfit(np.log(x), np.log(y), 1, w=np.divide(y, se), cov="unscaled")
    rate, half = -line[0], stats.norm.ppf(0.975) * np.sqrt(covariance[0, 0])
    return hf.RateFit(rate, rate - half, rate + half, np.exp(line[1]))


def pooled_rates(table: pd.DataFrame, replicates: int) -> pd.DataFrame:
    """Pool the seeds of `size_study`: columns claim, rate, low, high."""
    rows = []
    for claim, group in table.groupby("claim", sort=False):
        errors, runs = group.groupby("N").error.agg(rms), replicates * group.seed.nunique()
        each = weighted_fit(errors.index, errors, errors / np.sqrt(2 * runs))
        rows.append((claim, each.rate, each.low, each.high))
    return pd.DataFrame(rows, columns=["claim", "rate", "low", "high"])


def steepest(curve: hf.Curve) -> float:
    """Return when a curve on a uniform mesh is steepest, by a parabola through three rises."""
    k = int(np.diff(curve.loss)[1:-1].argmax()) + 1
    before, peak, after = np.diff(curve.loss)[k - 1 : k + 2]
    return float(curve.t[1] * (k + 0.5 + (before - after) / (before - 2 * peak + after) / 2))


def true_errors(
    claim: str,
    truth: hf.Solution,
    curves: Sequence[hf.Curve],
    measures: Iterable[str],
    before: float,
) -> pd.DataFrame:
    """As `differences`, but against the true solution."""

    def at(time: float) -> Callable[[hf.Curve], float]:
        return lambda curve: truth(time) - float(np.interp(time, curve.t, curve.loss))

    errors: dict[str, Callable[[hf.Curve], float]] = {
        **dict.fromkeys(["steps", "after"], at(truth.T)),
        "before": at(before),
        "d1": lambda curve: hf.d1(curve, truth),
        "d2": lambda curve: steepest(curve) - hf.jump_time(truth),
        "d3": lambda curve: hf.d3(curve, truth),
    }
    return pd.DataFrame(
        {"claim": claim.format(name), "n": len(curve.t) - 1, "error": abs(errors[name](curve))}
        for name in measures
        for curve in curves
    )


def fit_each(table: pd.DataFrame, by: list[str], x: str = "n", y: str = "error") -> pd.DataFrame:
    """Fit a rate to each group: the columns `by`, then rate, low, high."""
    fits = {key: fit(group, x, y) for key, group in table.groupby(by, sort=False)}
    rows = [(*key, each.rate, each.low, each.high) for key, each in fits.items()]
    return pd.DataFrame(rows, columns=[*by, "rate", "low", "high"])


def first_with_spread(table: pd.DataFrame, x: str) -> pd.DataFrame:
    """Keep the first seed's errors, beside the quartiles over all seeds."""
    groups = table.groupby(["claim", x], sort=False)["error"]
    columns = {"error": groups.first(), "q25": groups.quantile(0.25), "q75": groups.quantile(0.75)}
    return pd.DataFrame(columns).reset_index()
