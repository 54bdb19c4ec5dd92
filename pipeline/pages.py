"""Write the measured numbers into README.md and docs/.

A generated block lies between `<!-- name -->` and `<!-- end -->`; all else is written by hand.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from hitfield.diagnostics import coverage
from hitfield.model import Neurons
from hitfield.paper import judgement
from hitfield.paper.explanations import CHOICES
from hitfield.paper.report import markdown

_BLOCK = re.compile(r"(<!-- (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(text: str, blocks: Mapping[str, str]) -> str:
    """Return a page with these blocks replaced."""

    def replace(match: re.Match[str]) -> str:
        return f"{match[1]}\n{blocks[match[2]]}\n\n{match[3]}" if match[2] in blocks else match[0]

    return _BLOCK.sub(replace, text)


def fill(page: Path, blocks: Mapping[str, str]) -> None:
    """Replace blocks in a page, and leave it untouched if they are up to date."""
    old = page.read_text(encoding="utf-8")
    if (new := filled(old, blocks)) != old:
        draft = page.with_suffix(".draft")
        draft.write_text(new, encoding="utf-8", newline="\n")
        draft.replace(page)


def _coverage() -> pd.DataFrame:
    features = {name: feature.methods for name, feature in reversed(coverage.FEATURES.items())}
    of_a_model = {name: methods for name, methods in features.items() if "Neurons" not in name}
    covered = of_a_model | {"Neurons": coverage.KINDS[Neurons]} | features  # a key keeps its place
    rows = [
        [name, *("yes" if method in methods else "no" for method in coverage.METHODS)]
        for name, methods in covered.items()
    ]
    heads = [each if each == coverage.STEPPING else f"`{each}`" for each in coverage.METHODS]
    return pd.DataFrame(rows, columns=["a model with", *heads])


def _findings(claims: pd.DataFrame) -> str:
    claim = claims.set_index("claim")
    order, true_order = claim.order, claim.true_order
    in_particles, printed = order.filter(like="particles"), claims[claims.paper_low.notna()]
    count = printed.finding.value_counts()
    strict = printed.paper.between(printed.seed_low, printed.seed_high)
    return (
        "- **The paper's main results hold.** On its smoothest case, Algorithm 1 has order "
        f"{order['lipschitz.steps.euler']:.2f} in the time step and Algorithm 2 has order "
        f"{order['lipschitz.steps.bridge']:.2f}. In the number of particles, the orders are "
        f"{in_particles.min():.2f} to {in_particles.max():.2f}.\n"
        "- **Algorithm 2 beats its bound.** When more particles start near zero, the paper "
        f"gives it order 3/4. We measure {order['holder.steps.bridge']:.2f}.\n"
        f"- **Of the {len(printed)} rates that the paper fits through a jump, "
        f"{count.get('consistent', 0)} are consistent with our runs by a lenient test,** and "
        f"{strict.sum()} by a stricter one, described below. By the lenient test, another "
        f"reading of its text gives {count.get('on another reading', 0)} more, and "
        f"{count.get('not consistent', 0)} misses narrowly.\n"
        "- **Most of those rates change on finer meshes.** From the jump on, the order of "
        f"Algorithm 1 tends to {true_order['blowup.d1.euler']}, and that of Algorithm 2 to "
        f"{true_order['blowup.d1.bridge']}."
    )


def blocks_from(data: Path) -> dict[str, str]:
    """Return every block that the pipeline's tables determine."""

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(data / f"{name}.csv")

    claims = read("claims")
    return {
        "coverage": markdown(_coverage()),
        "findings": _findings(claims),
        "orders": markdown(judgement.stated_orders(claims)),
        "rates": markdown(judgement.printed_rates(claims)),
        "rule": judgement.RULE,
        "readings": markdown(judgement.doubtful_rates(claims, read("claims_by_reading"))),
        "choices": markdown(pd.DataFrame(CHOICES, columns=["left open", "our choice"])),
    }


def all_pages(root: Path) -> list[Path]:
    """Return the pages that may hold generated blocks."""
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def update(root: Path) -> None:
    """Bring every page up to date with figures/data."""
    blocks = blocks_from(root / "figures" / "data")
    for page in all_pages(root):
        fill(page, blocks)
