"""What only copies of earlier releases' notebooks call. `support/old_names.py` leads them here."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import hitfield as hf
from hitfield.paper import parallel, style
from hitfield.paper.cases import ALGORITHMS, Case
from hitfield.paper.claims import READING, overview, target
from hitfield.paper.studies import (
    claim_measures,
    differences,
    doubled,
    gap_at,
    limits,
    nested_runs,
)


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


NOISE_FREE_RULE = """\
**1. Does the paper's experiment give the printed rate?** We repeat it without noise: with
infinitely many particles for a rate in the time step, and with all replicates pooled for a rate
in N. The paper's range is its printed interval or, for a bare order, that order ± 0.05. The
text can be read in several ways: the finest mesh has 3200 or 6400 steps; and "before the jump"
is t = 0.001 or 0.002, on a mesh that ends there or at 0.008. The answer is **yes** if the rate,
to two decimals, is in the range on every reading, **no** if on none, and otherwise **depends on
the reading**.

**2. What order does the method tend to?** We take its error e against the true solution on the
three finest meshes. If n e has settled to within 1% per doubling of n, the order is **1**.
Otherwise we look at the rises of n e, in which any term of order 1 cancels, and find the q for
which they grow like n^(1-q). That q is the order if it is below 1; it is 1 for an error like
h log(1/h), and more for order 1. The answer is the nearest to q of **1/2**, **3/4** and
**h log(1/h)**; from q = 1.125 on it is **1**. For a rate in N we use the pooled rate as q.

The rule was written before any q was computed, but with the noise-free rates and local orders
known, and with h log(1/h) already suspected for Algorithm 2."""


def answers(claims: pd.DataFrame) -> pd.DataFrame:
    """Format both answers for reading, beside the paper's rate and our one run."""
    columns = overview(claims)
    ranges = [
        f"{a:.2f}" if round(a, 2) == round(b, 2) else f"{a:.2f} to {b:.2f}"
        for a, b in zip(claims.least, claims.most, strict=True)
    ]
    return (
        columns[["paper", "one run"]]
        .assign(
            **{
                "without noise": ranges,
                "printed rate holds?": claims.reproduces,
                "true order": claims.tends_to,
            }
        )
        .set_index(claims.words.rename("claim"))
        .reset_index()
    )


def _noise(row: Any) -> str:
    text = f"Noise: one run gives anything from {row.seed_low:.2f} to {row.seed_high:.2f}."
    if pd.notna(row.shared_bridges):
        text += f" Shared bridges give {row.shared_bridges:.2f}."
    if row.noise_free_agrees:
        text += f" The noise-free {row.noise_free:.2f} bears the paper out."
    return text


def _noise_free(row: Any) -> str:
    text = f"Without noise the rate is {row.noise_free:.2f}, outside the paper's range"
    least, most = target(row.claim)
    if least <= row.seed_mean <= most:
        text += f", but noise at this N pulls the mean fit to {row.seed_mean:.2f}"
    drifts = abs(row.finest_order - row.noise_free) > READING
    kind = "It is pre-asymptotic" if drifts else "Finer meshes change little"
    return f"{text}. {kind}: the local order on the finest mesh is {row.finest_order:.2f}."


def _other_reading(row: Any, readings: pd.DataFrame) -> str:
    least, most = target(row.claim)
    mine = readings[readings.method == row.claim.split(".")[-1]]
    fitting = mine[mine.rate.between(least, most)]
    if fitting.empty:
        return "No reading of the time before the jump gives the paper's value."
    best = fitting.iloc[0]
    where = f"At t = {best.time:g} on a mesh over [0, {best.mesh_span:g}]"
    return f"{where} it is {best.rate:.2f}, inside that range."


def explain(claims: pd.DataFrame, readings: pd.DataFrame) -> list[str]:
    """Explain each claim that differs, is inconclusive, or fails without noise."""
    texts = []
    for row in claims.itertuples():
        parts = [_noise(row)] if row.verdict == "inconclusive" else []
        if row.noise_free_agrees is False:
            parts.append(_noise_free(row))
            if ".before." in row.claim:
                parts.append(_other_reading(row, readings))
        elif row.verdict == "differs":
            parts.append(f"Our seeds give {row.seed_low:.2f} to {row.seed_high:.2f}.")
        texts.append(" ".join(parts))
    return texts


def doubtful_rates(claims: pd.DataFrame, tests: pd.DataFrame) -> pd.DataFrame:
    """Format the test on every reading, for the rates that are not consistent on ours."""
    doubtful = claims[claims.finding == "not consistent"]
    rows = doubtful[["claim", "words", "paper"]].merge(tests)
    columns = {
        "claim": rows.words,
        "reading": rows.reading,
        "paper": rows.paper.map("{:.2f}".format),
        "our mean": rows["mean"].map("{:.3f}".format),
        "gap": rows.gap.map("{:.3f}".format),
        "gap allowed": rows.allowed.map("{:.3f}".format),
        "consistent?": np.where(rows.consistent, "yes", "no"),
    }
    return pd.DataFrame(columns)


def whole_readings(tests: pd.DataFrame) -> pd.DataFrame:
    """Count the rates that are consistent when one reading is applied to all of them."""
    rows = []
    for reading in tests.reading[tests.claim.str.contains("before")].unique():
        meshes = reading.partition(",")[0]  # all that matters from the jump on
        rows.append((reading, tests.consistent[tests.reading.isin([reading, meshes])].sum()))
    return pd.DataFrame(rows, columns=["reading", "consistent"])


def one_run(ax: Axes, name: str, rows: Any, x: str, fit: hf.RateFit) -> None:
    """Draw one seed's errors and their fit, with a band over the middle half of all seeds."""
    ax.fill_between(
        rows[x], rows.q25, rows.q75, color=style.look(name)["color"], alpha=0.18, linewidth=0
    )
    style.fitted(ax, name, rows[x], rows.error, fit)
