"""The paper's 19 rates, beside ours over seeds. `judgement` compares them."""

import numpy as np
import pandas as pd
from scipy import stats

# claim: the printed rate, then its 95% interval where the paper gives one.
PRINTED: dict[str, tuple[float, ...]] = {
    "lipschitz.steps.euler": (0.5,),
    "lipschitz.steps.bridge": (1.0,),
    "lipschitz.particles.euler": (0.5,),
    "lipschitz.particles.bridge": (0.5,),
    "holder.steps.euler": (0.5,),
    "holder.steps.bridge": (0.75,),
    "holder.steps.graded": (1.0,),
    "holder.particles.euler": (0.5,),
    "holder.particles.bridge": (0.5,),
    "blowup.before.euler": (0.53, 0.47, 0.59),
    "blowup.before.bridge": (0.80, 0.72, 0.88),
    "blowup.after.euler": (0.93, 0.81, 1.05),
    "blowup.after.bridge": (1.03, 0.92, 1.14),
    "blowup.d1.euler": (0.68, 0.63, 0.73),
    "blowup.d1.bridge": (0.76, 0.71, 0.81),
    "blowup.d2.euler": (0.70, 0.65, 0.80),
    "blowup.d2.bridge": (0.76, 0.72, 0.80),
    "blowup.d3.euler": (0.60, 0.52, 0.68),
    "blowup.d3.bridge": (0.71, 0.63, 0.79),
}
READING = 0.05  # an order quoted without an interval is taken to one decimal
DECISIVE = 0.125  # half the gap between the orders 1/2, 3/4 and 1 that the paper tells apart


def target(claim: str) -> tuple[float, float]:
    """Return the range of rates that the paper's statement allows."""
    rate, *interval = PRINTED[claim]
    return (interval[0], interval[1]) if interval else (rate - READING, rate + READING)


def seed_range(rates: pd.Series) -> tuple[float, float]:
    """Return the 95% prediction interval for the rate of one more seed."""
    half = stats.t.ppf(0.975, len(rates) - 1) * rates.std() * np.sqrt(1 + 1 / len(rates))
    return rates.mean() - half, rates.mean() + half


def verdict(claim: str, low: float, high: float) -> str:
    """Judge a claim by noisy runs alone, which cannot always decide."""
    least, most = target(claim)
    if high < least or low > most:
        return "differs"
    return "inconclusive" if (high - low) / 2 > DECISIVE else "agrees"


def judge(
    rates: pd.DataFrame, shared_bridges: pd.DataFrame, noise_free: pd.DataFrame
) -> pd.DataFrame:
    """Build the table of claims from the fits of every seed and the noise-free rates."""
    rows = []
    for claim, printed in PRINTED.items():
        fits, quiet = rates[rates.claim == claim], shared_bridges[shared_bridges.claim == claim]
        low, high = seed_range(fits.rate)
        rows.append(
            {"claim": claim}
            | dict(
                zip(["paper", "paper_low", "paper_high"], [*printed, np.nan, np.nan], strict=False)
            )
            | fits[["rate", "low", "high"]].iloc[0].to_dict()
            | {"verdict": verdict(claim, low, high), "seeds": len(fits)}
            | {"seed_mean": fits.rate.mean(), "seed_low": low, "seed_high": high}
            | {"shared_bridges": quiet.rate.mean()}
        )
    table = pd.DataFrame(rows).merge(noise_free, on="claim", how="left")
    table["noise_free_agrees"] = [
        None if np.isnan(rate) else bool(target(claim)[0] <= round(rate, 2) <= target(claim)[1])
        for claim, rate in zip(table.claim, table.noise_free, strict=True)
    ]
    return table


def overview(claims: pd.DataFrame) -> pd.DataFrame:
    """Format the table of claims for reading."""

    def column(rate: str, low: str = "", high: str = "") -> list[str]:
        texts = ["" if np.isnan(x) else f"{x:.2f}" for x in claims[rate]]
        if not low:
            return texts
        bounds = zip(texts, claims[low], claims[high], strict=True)
        return [text if np.isnan(a) else f"{text} ({a:.2f}, {b:.2f})" for text, a, b in bounds]

    return pd.DataFrame(
        {
            "claim": claims.claim,
            "paper": column("paper", "paper_low", "paper_high"),
            "one run": column("rate", "low", "high"),
            "over seeds": column("seed_mean", "seed_low", "seed_high"),
            "noise-free": column("noise_free"),
            "verdict": claims.verdict,
        }
    )
