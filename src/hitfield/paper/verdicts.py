"""The evidence without noise: what each experiment gives, and what order each method tends to.

The paper's runs were noisy, so this is not how its rates are judged; `judgement` does that.
docs/pipeline.md explains the columns that this adds to claims.csv.
"""

from typing import Any

import numpy as np
import pandas as pd

from hitfield.paper import style
from hitfield.paper.claims import target
from hitfield.support.old_names import forward

__getattr__ = forward(__name__)

FORMS = {0.5: "1/2", 0.75: "3/4", 1.0: "h log(1/h)", 1.25: "1"}
_SETTLED = 0.01
_CASES = {"lipschitz": "Lipschitz start", "holder": "Hölder start", "blowup": "Blow-up"}
_MEASURES = {
    "steps": "in the time step",
    "particles": "in N",
    "before": "before the jump",
    "after": "after the jump",
    "d1": "area between the curves",
    "d2": "jump time",
    "d3": "inverse functions",
}


def reproduces(claim: str, rates: pd.Series) -> str:
    """Say whether the noise-free rate is in the paper's range on all readings, some or none."""
    inside = rates.round(2).between(*np.round(target(claim), 2))
    return "yes" if inside.all() else "depends on the reading" if inside.any() else "no"


def sharpened_orders(n: pd.Series, errors: pd.Series) -> pd.Series:
    """Return q at each mesh, from it and the two before; infinite where n e has settled."""
    rises = (n * errors).diff()
    orders = 1 - np.log2((rises / rises.shift()).abs())
    return orders.mask(rises.abs() < _SETTLED * n * errors, np.inf)


def form(order: float) -> str:
    """Return the label of the order that is nearest to q."""
    return FORMS[min(FORMS, key=lambda known: abs(known - min(order, max(FORMS))))]


def in_words(claim: str) -> str:
    """Name a claim for a reader."""
    case, measure, method = claim.split(".")
    return f"{_CASES[case]}, {_MEASURES[measure]}: {style.LOOKS[method][0]}"


def _explain(row: Any, readings: pd.DataFrame) -> str:
    inside = readings.rate.round(2).between(*np.round(target(row.claim), 2))
    if row.reproduces == "yes":
        return ""
    least, most = target(row.claim)
    text = f"The readings give {row.least:.2f} to {row.most:.2f}; "
    text += f"the range to meet is {least:.2f} to {most:.2f}."
    if inside.any():
        text += f" It holds for {' and for '.join(readings.reading[inside])}."
    could = "could" if row.seed_low <= row.paper <= row.seed_high else "would hardly"
    return f"{text} On our reading, one noisy run {could} give the printed rate."


def settle(claims: pd.DataFrame, readings: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """Add the evidence without noise to the table of claims. A claim's first reading is ours."""
    by_claim = readings.groupby("claim").rate
    ours, finest = by_claim.first(), errors.groupby("claim").sharpened.last()
    table = claims.set_index("claim", drop=False).assign(
        words=lambda table: table.claim.map(in_words),
        without_noise=ours,
        least=by_claim.min(),
        most=by_claim.max(),
        reproduces=pd.Series({claim: reproduces(claim, rates) for claim, rates in by_claim}),
        sharpened=finest,
    )
    table["tends_to"] = table.sharpened.fillna(ours).map(form)
    agrees = [reproduces(claim, ours[[claim]]) == "yes" for claim in table.claim]
    table["verdict"] = np.where(agrees, "agrees", "differs")
    table["explanation"] = [
        _explain(row, readings[readings.claim == row.claim]) for row in table.itertuples()
    ]
    return table.reset_index(drop=True)
