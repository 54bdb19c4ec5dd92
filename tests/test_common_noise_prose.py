"""What the manual and notebook 17 say of common noise, quoted and held to the data."""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known import ROOT, Z, run_examples
from numpy.testing import assert_allclose

import hitfield as hf
from hitfield.extensions import risk_figures

MANUAL = (ROOT / "docs/common-noise.md").read_text("utf-8")
CELLS = json.loads((ROOT / "notebooks/17_common_noise.ipynb").read_bytes())["cells"]
NOTEBOOK = "\n".join("".join(cell["source"]) for cell in CELLS)


def says(text, sentence):
    assert sentence in " ".join(text.split())


def table(name):
    return pd.read_csv(ROOT / f"figures/data/common_{name}.csv")


@pytest.fixture(scope="module")
def page():
    return run_examples("docs/common-noise.md")


def assert_row(start, *estimates):
    """The manual's row that starts so has these values and intervals, to its three decimals."""
    (row,) = [line for line in MANUAL.splitlines() if line.startswith(f"| {start} | 0")]
    printed = [float(number) for number in re.findall(r"\d\.\d{3}", row)]
    assert_allclose(printed, np.ravel(estimates), rtol=0, atol=0.00051)


def at(risk, index=()):
    return [np.asarray(each)[index] for each in (risk.value, risk.low, risk.high)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(real banks|have a cascade)")
def test_the_manual_on_a_few_banks(page):
    mean, collapsed = {}, {}
    for scheme, runs in page["few"].items():
        mean[scheme] = [curve[-1] for curve in (runs.mean, *runs.interval())]
        collapsed[scheme] = np.mean(runs.loss[:, -1] > 0.5)
        assert_row(f'`"{scheme}"`', mean[scheme], at(runs.quantile(0.95), -1))
    says(MANUAL, "The implicit scheme collapses too often, so its tail is too high.")
    assert mean["implicit"][1] > mean["exact"][2]
    assert collapsed["implicit"] > 0.05 > collapsed["exact"]
    says(MANUAL, "here its smeared cascades matter more")
    assert collapsed["bridge"] < collapsed["exact"]
    says(MANUAL, "it approaches the first row from below, and slowly")
    coarse = hf.ensemble(hf.Model(8, 2.5), hf.uniform_mesh(1, 50), 4000, 20, "euler", seed=1)
    assert coarse.interval()[1][-1] < mean["euler"][0] < mean["exact"][0]


@pytest.mark.slow
def test_the_manual_on_the_bias(page):
    crashes = {}
    for (n, N), years in page["sizes"].items():
        crashes[n, N] = years.crash_probability(0.25, 0.04)
        quantiles = at(years.quantile(0.99), -1), at(years.quantile(0.95), n * 7 // 10)
        assert_row(f"{n} | {N}", at(crashes[n, N]), *quantiles)
    first, last = crashes[50, 1000], crashes[200, 4000]
    says(MANUAL, f"the chance of a crash rises by {last.value - first.value:.3f},")
    says(MANUAL, "It is well inside the interval.")
    assert abs(last.value - first.value) < (last.value - last.low) / 2
    says(MANUAL, "about 5% of the scenarios have collapsed, and hardly any are halfway")
    loss = page["years"].loss[:, 140]
    assert np.mean(loss > 0.8) == pytest.approx(0.05, abs=0.005)
    assert np.mean((loss > 0.3) & (loss < 0.8)) < 0.005


@pytest.mark.slow
def test_the_manual_on_scenarios(page):
    assert page["replay"].loss[-1] == pytest.approx(page["years"].loss[:, -1].max(), abs=0.05)
    says(MANUAL, "For a smooth path such as `fall` it adds defaults")
    assert page["stressed"].loss[-1] > page["smooth"](1.0)


@pytest.mark.slow
def test_the_manual_on_fitting(page):
    says(MANUAL, "This example recovers a correlation of 0.3, up to the noise of 1,000 scenarios")
    spread = page["spread"]
    slope = (spread(0.35) - spread(0.25)) / 0.1
    error = 2**0.5 * np.std([spread(0.3, seed) for seed in range(10)], ddof=1) / slope
    assert abs(page["fit"].x - 0.3) < Z * error
    assert page["with_slopes"].x[0] == pytest.approx(page["fit"].x, abs=2e-3)

    says(MANUAL, "such a change is mostly rounded away")
    model = hf.Model(0.5, 2.0, correlation=0.3)
    sweep = [model, replace(model, correlation=0.3 + 1e-8)]
    before, after = hf.ensemble(sweep, [0, 0.5, 1], 100, 500, seed=1).loss[..., -1]
    assert np.mean(before == after) > 0.5


def test_the_notebook_on_the_bias():
    says(NOTEBOOK, "For all four measures, that change is less than half the width of the interval")
    sizes = table("bias").set_index(["steps", "particles", "measure"]).sort_index()
    smallest, largest = sizes.loc[50, 1000], sizes.loc[200, 4000]
    assert len(largest) == 4
    assert ((largest.value - smallest.value).abs() < (largest.high - largest.low) / 2).all()
    says(NOTEBOOK, "they run at the smallest size in the table above")
    swept = table("tails").query("alpha == 3 and correlation == 0.4").set_index("measure")
    assert_allclose(swept.value, smallest.value[swept.index])


def test_the_notebook_on_correlation_and_contagion():
    tails = table("tails").set_index(["measure", "alpha", "correlation"]).sort_index()
    mean, shortfall = tails.loc["mean", 0], tails.value["shortfall"].unstack()
    says(
        NOTEBOOK,
        "Without contagion, correlation leaves the mean loss as it is and makes the worst years "
        "worse, but none of these years has a crash.",
    )
    assert mean.low.max() < mean.high.min()
    assert shortfall.loc[0].is_monotonic_increasing
    assert not tails.value["crash", 0].any()
    says(NOTEBOOK, "Without correlation, contagion adds little")
    assert shortfall[0].max() - shortfall[0][0] < 0.05
    says(NOTEBOOK, "raise the expected shortfall by more than the sum of what each does alone")
    summed = np.add.outer(shortfall[0].to_numpy(), shortfall.loc[0].to_numpy()) - shortfall[0][0]
    assert (tails.low["shortfall"].unstack().to_numpy() > summed)[1:, 1:].all()
    says(NOTEBOOK, "The median loss is smaller than the loss without common noise.")
    assert table("fan").query("level == 0.5").high.iloc[-1] < tails.low["mean", 3, 0]
    says(NOTEBOOK, "The top edge of the fan jumps")
    assert table("fan").query("level == 0.99").value.diff().max() > 0.5


def test_the_notebook_on_the_replayed_crash():
    says(NOTEBOOK, "All three seeds repeat it, and the reflected path has no crash.")
    finals = table("scenarios").query("t == 1").groupby("scenario").loss
    assert (finals.size() == 3).all()
    assert finals.max()["reflected"] < 0.25 < finals.min()["as drawn"]
    assert (finals.max() - finals.min() < 0.01).all()


def test_the_notebook_on_the_orders():
    says(NOTEBOOK, "the orders of Algorithm 2 and of the implicit scheme lie between 1/2 and 1")
    says(MANUAL, "notebook 17 measures an order between 1/2 and 1")
    assert table("orders").query("scheme != 'euler'").eval("0.5 < low and high < 1").all()
    says(NOTEBOOK, "every scheme's order between the finest meshes is near 1/2")
    says(MANUAL, "it takes four times as many steps to halve that excess")
    straight = table("straight").pivot_table("error", "n", "scheme")
    assert_allclose(np.log2(straight.iloc[-2] / straight.iloc[-1]), 0.5, atol=0.1)
    says(NOTEBOOK, "Algorithm 2 and the implicit scheme give too large a loss there.")
    assert (straight[["bridge", "implicit"]] > 0).all(axis=None)


def test_the_bands_of_the_fan_are_opaque_so_that_the_legend_has_their_shades():
    figure = risk_figures.fan(table("fan"), None)
    shades = [tuple(patch.get_facecolor()) for patch in figure.legends[0].get_patches()]
    assert len(set(shades)) == 3
    assert all(opacity == 1 for *_, opacity in shades)
