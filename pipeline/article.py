"""Build article/article.pdf from article/article.typ and the committed figures and tables.

The measured numbers in the article are the facts gathered here. Typst uses only the fonts
that it bundles and stores no date, so the same inputs give the same bytes.
"""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import typst

from hitfield.paper import judgement
from hitfield.paper.explanations import CHOICES
from hitfield.paper.studies import local_orders
from pipeline.pages import headline, on_the_pseudocode


def _table(data: Path, name: str) -> pd.DataFrame:
    return pd.read_csv(data / f"{name}.csv")


def _rows(table: pd.DataFrame) -> list[list[str]]:
    return [list(table.columns), *table.astype(str).to_numpy().tolist()]


def _nearest(table: pd.DataFrame, column: str, value: float) -> pd.Series:
    """Return the row nearest to a value, which other parameters may not have computed."""
    return table.loc[(table[column] - value).abs().idxmin()]


def _span(values: pd.Series) -> str:
    least, most = f"{values.min():.2f}", f"{values.max():.2f}"
    return least if least == most else f"{least} to {most}"


def _findings(data: Path) -> dict[str, Any]:
    """The tables of rates, and what the text quotes from them."""
    claims, tests = _table(data, "claims"), _table(data, "claims_by_reading")
    by_claim, printed = claims.set_index("claim"), claims[claims.paper_low.notna()]
    quoted = ["paper", "rate", "seed_mean", "seed_low", "seed_high", "without_noise", "order"]
    at_caption = tests[tests.reading == judgement.CAPTION].set_index("claim")["mean"]
    ended = _table(data, "readings").query("mesh_span == mesh_span.min()").set_index("method")
    return {
        "choices": CHOICES,
        "stated_orders": _rows(judgement.stated_orders(claims)),
        "printed_rates": _rows(judgement.printed_rates(judgement.with_both_times(claims, tests))),
        "counts": judgement.counts(tests),
        "gaps": headline(claims),
        "claims": by_claim[quoted].map("{:.2f}".format).to_dict("index"),
        "at_caption": at_caption.map("{:.2f}".format).to_dict(),
        "ended_at_caption": ended.rate.map("{:.2f}".format).to_dict(),
        "literal": on_the_pseudocode(_table(data, "pseudocode")),
        "orders_in_words": by_claim.true_order.to_dict(),
        "seeds": {"smooth": int(claims.seeds.iloc[0]), "blowup": int(printed.seeds.min())},
        "order_from_jump": {
            method: _span(by_claim.order.filter(regex=rf"(after|d\d)\.{method}"))
            for method in ("euler", "bridge")
        },
    }


def _audit(data: Path) -> dict[str, Any]:
    """What the text quotes from the checks against the true solution."""
    orders = _table(data, "true_orders")
    holder = orders[orders.claim == "holder.steps.bridge"].local.dropna()
    errors = _table(data, "true_errors").query("claim == 'holder.steps.bridge'")
    sharpness = _table(data, "sharpness").query("method == 'bridge'")
    by_beta = sharpness.pivot_table("order", "norm", "beta").loc[["all_t", "on_mesh", "at_T"]]
    after, bracket = _table(data, "after_the_jump"), _table(data, "critical_alpha").iloc[0]
    jump = _nearest(_table(data, "jump_against_alpha"), "alpha", 1.5)
    horizons = _table(data, "horizons")
    covered = horizons.beta.where(horizons.T_star > horizons["T"], 0).groupby(horizons.case).max()
    constants = _table(data, "constants").set_index("case")
    gains = _table(data, "uniform_gain").groupby("case").gain.first()
    return {
        "finest_mesh": f"{orders.n.max():,}",
        "holder_first_order": f"{holder.iloc[0]:.2f}",
        "holder_order_on_mesh": f"{local_orders(errors.on_mesh).iloc[-1]:.2f}",
        "betas": [f"{beta:g}" for beta in by_beta],
        "orders_by_beta": by_beta.map("{:.2f}".format).to_numpy().tolist(),
        "share_from_delay": _span(after.share_from_delay),
        "shift_misses_by": f"{abs(after.predicted / after.error - 1).iloc[-1]:.0%}",
        "jump": {"time": f"{jump.time:.5f}", "size": f"{jump['size']:.2f}"},
        "critical_alpha": f"{bracket.jump:.2f}",
        "peak_onset": f"{_table(data, 'peak_onset').alpha[0]:.2f}",
        "horizon": constants.T_star.map("{:.2g}".format).to_dict(),
        "theorem_4": constants.theorem_4.map("{:.1f}".format).to_dict(),
        "gain": gains.map("{:.2f}".format).to_dict(),
        "covered_beta": covered.map("{:.2f}".format).to_dict(),
    }


def facts(data: Path) -> dict[str, Any]:
    """Return all that the article takes from the tables, formatted as it is printed."""
    return _findings(data) | _audit(data)


def typeset(root: Path) -> bytes:
    """Return the article as a PDF."""
    inputs = {"facts": json.dumps(facts(root / "figures" / "data"))}
    source = root / "article" / "article.typ"
    return typst.compile(str(source), root=str(root), ignore_system_fonts=True, sys_inputs=inputs)


def build(root: Path) -> None:
    """Replace the article, once the new one is whole."""
    draft = root / "article" / "article.draft"
    draft.write_bytes(typeset(root))
    draft.replace(draft.with_suffix(".pdf"))
