"""The paper's three test cases, and models from the plain values of a parameter file."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

import hitfield
from hitfield import Model, graded_mesh, plain
from hitfield.support import checks
from hitfield.support.arrays import Floats

# Gamma(1.5, 0.5) is shape and scale: with rate 0.5 the density is too low for alpha = 1.5 to jump.
_GAMMA = {"law": "gamma", "shapes": [1.5], "loc": 0.0, "scale": 0.5}
_INVERSE_EXPONENTIAL = {"law": "invgamma", "shapes": [1.0], "loc": 0.0, "scale": 1.0}
PAPER_CASES: dict[str, dict[str, Any]] = {
    "lipschitz": {"initial": _INVERSE_EXPONENTIAL, "alpha": 0.8, "T": 2.0, "beta": 1.0},
    "holder": {"initial": _GAMMA, "alpha": 0.8, "T": 2.0, "beta": 0.5},
    "blowup": {"initial": _GAMMA, "alpha": 1.5, "T": 0.008, "beta": 0.5},
}
# Both modules have `simulate`, `simulate_nested` and `ensemble`.
ENGINES = {"compiled": hitfield, "plain": plain}
ALGORITHMS = ("euler", "bridge")  # the paper's 1 and 2
# The methods whose rate the paper reports. "graded" is Algorithm 2 on the graded mesh.
METHODS = {
    "lipschitz": ALGORITHMS,
    "holder": (*ALGORITHMS, "graded"),
    "blowup": ALGORITHMS,
}
_FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "minimum", "maximum", "pi")


def coefficient(value: float | str, name: str = "the formula") -> Any:
    """Return a number as it is, and a formula such as "0.5 - y" as a function of (t, y)."""
    if not isinstance(value, str):
        return value
    advice = f"write Python in t and y, such as 0.5 - y**2, with {', '.join(_FUNCTIONS)}"
    try:
        tree = ast.parse(value, mode="eval")
    except SyntaxError as error:
        raise ValueError(f"{name} is not a formula: {value!r}; {advice}") from error
    for node in ast.walk(tree):
        if not _is_allowed(node):
            raise ValueError(f"{name} cannot use {ast.unparse(node) or '^'!r}; {advice}")
    function = eval(f"lambda t, y: ({value}\n)", {each: getattr(np, each) for each in _FUNCTIONS})
    function.__name__ = f"({value})"
    if any(isinstance(node, ast.Name) and node.id in ("t", "y") for node in ast.walk(tree)):
        return function
    try:
        with np.errstate(all="raise", under="ignore"):
            return float(function(0.0, 0.0))
    except (ArithmeticError, TypeError, ValueError) as error:
        raise ValueError(f"{name} has no value: {value!r} gives the error '{error}'") from error


def _is_allowed(node: ast.AST) -> bool:
    """Say whether a part of a formula is one that we know, and is used as it should be."""
    if isinstance(node, ast.Name):
        return node.id in ("t", "y", *_FUNCTIONS)
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        if node.func.id not in ("t", "y", *_FUNCTIONS):
            return True  # its name is refused in its turn
        takes = getattr(getattr(np, node.func.id, None), "nin", None)
        return len(node.args) == takes and not node.keywords
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    return not isinstance(node, ast.Attribute | ast.Tuple | ast.BitXor | ast.Lambda)


def distribution(law: str, shapes: Sequence[float], loc: float, scale: float) -> Any:
    """Return the SciPy distribution of this name."""
    kinds = stats.rv_continuous | stats.rv_discrete
    families = {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}
    law = law.lower()
    if law not in families:
        raise ValueError(f"law {law!r} is not in scipy.stats{checks.hint(law, families)}")
    family = families[law]
    if len(shapes) != family.numargs:
        raise ValueError(
            f"shapes must hold {family.numargs} value(s) for {law} ({family.shapes or 'use []'}), "
            f"not {list(shapes)}; a comma separates values, and a point marks decimals"
        )
    if isinstance(family, stats.rv_continuous):
        return family(*shapes, loc=loc, scale=scale)
    if scale != 1:
        raise ValueError(f"scale must be 1 for the discrete law {law}, not {scale}")
    return family(*shapes, loc=loc)


def scheme_of(method: str) -> str:
    """Return the scheme that a method runs."""
    return "bridge" if method == "graded" else method


@dataclass(frozen=True)
class Case:
    """A model, its horizon, and the Hölder exponent of its initial density at zero."""

    model: Model
    T: float
    beta: float

    def __str__(self) -> str:
        return f"Y₀ has the law `{self.model.law}`, α = {self.model.alpha:g} and T = {self.T:g}"

    def mesh(self, n: int, method: str = "bridge") -> Floats:
        """Return the mesh of n steps that a method uses."""
        return graded_mesh(self.T, n, self.beta if method == "graded" else 1.0)


def build_cases(changes: Mapping[str, Mapping[str, Any]] | None = None) -> dict[str, Case]:
    """Return the paper's cases, with any changes to their values."""
    cases = {}
    for name, printed in PAPER_CASES.items():
        values = printed | dict((changes or {}).get(name, {}))
        initial = distribution(**(printed["initial"] | values["initial"]))
        cases[name] = Case(Model(values["alpha"], initial), values["T"], values["beta"])
    return cases
