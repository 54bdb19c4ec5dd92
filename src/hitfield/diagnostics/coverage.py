"""Which method covers which model. The refusals and the table in the docs both come from here.

A method covers only what a row below says that it does. So a new field of a model is refused by
every method, unless it is left at its default, until it has a row.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

from hitfield.core.model import Model, Neurons
from hitfield.support import checks

STEPPING_SCHEMES = ("euler", "bridge", "implicit")  # each is a file in engine/schemes
SCHEMES = (*STEPPING_SCHEMES, "exact")

STEPPING, BRIDGES = "explicit time stepping", "coupling='bridges'"
IMPLICIT, EXACT = "scheme='implicit'", "scheme='exact'"
METHODS = (STEPPING, IMPLICIT, BRIDGES, EXACT, "limit", "solve", "multilevel")
_OF_THE_PAPER = ("alpha", "initial")  # the fields that every method reads


class Feature(NamedTuple):
    """What a model may have beyond the paper's.

    It has the feature if its `field` is not at its default, and passes the `test`. Some
    features of `Neurons` turn on several fields. They name none, and the test is of the model.
    """

    field: str
    test: Callable[[Any], bool]
    methods: tuple[str, ...]  # those that cover it


def _is_number(value: Any) -> bool:
    return not callable(value)


KINDS = {Model: METHODS, Neurons: (STEPPING, "solve")}
_UNITS = ("threshold", "reset", "volatility")  # of `Neurons`
_OF_NEURONS = {
    "Neurons with alpha at or above threshold - reset": lambda model: not model.bursts_end,
    "Neurons with inhibition": lambda model: model.alpha < 0,
    "Neurons with a drift of (t, x)": lambda model: model.drift_takes_time,
    "Neurons with their own threshold, reset or volatility": lambda model: any(
        getattr(model, name) != getattr(Neurons, name) for name in _UNITS
    ),
}
FEATURES = {
    **{name: Feature("", test, (STEPPING, "solve")) for name, test in _OF_NEURONS.items()},
    "a drift function": Feature("drift", callable, (STEPPING, IMPLICIT, "solve")),
    "a volatility function": Feature("volatility", callable, (STEPPING, IMPLICIT, "solve")),
    "common noise": Feature("correlation", _is_number, (STEPPING, IMPLICIT)),
    "a constant drift": Feature(
        "drift", _is_number, (STEPPING, IMPLICIT, BRIDGES, "limit", "solve", "multilevel")
    ),
    "a constant volatility": Feature("volatility", _is_number, METHODS),
    "logarithmic feedback": Feature("feedback", lambda value: value == "log", METHODS),
}


def check_scheme(scheme: Any, options: tuple[str, ...] = SCHEMES) -> str:
    """Check the name of a scheme."""
    if callable(scheme):
        raise TypeError("scheme must be a name here; hitfield.plain takes a step function")
    return checks.choice("scheme", scheme, options)


def method_of(scheme: str) -> str:
    """Return the column of the table that a scheme of `simulate` falls under."""
    column = f"scheme={scheme!r}"
    return column if column in METHODS else STEPPING


def features_of(model: Any) -> dict[str, tuple[str, ...]]:
    """Return the name of all that a model has, its kind first, with the methods that cover it."""
    found = {kind.__name__: methods for kind, methods in KINDS.items() if isinstance(model, kind)}
    if not found:
        raise TypeError(f"model must be a hitfield.Model or hitfield.Neurons, not {model!r:.60}")
    known: tuple[str, ...] = _OF_THE_PAPER
    if isinstance(model, Neurons):
        found |= {name: FEATURES[name].methods for name, has in _OF_NEURONS.items() if has(model)}
        known += _UNITS
    for field in fields(model):
        if not field.init or field.name in known:
            continue
        value = getattr(model, field.name)
        if type(value) is type(field.default) and value == field.default:
            continue
        rows = {
            name: feature.methods
            for name, feature in FEATURES.items()
            if feature.field == field.name and feature.test(value)
        }
        found |= rows or {f"{field.name}={value!r:.40}": ()}
    return found


def covers(method: str, model: Any) -> bool:
    """Say whether a method covers a model."""
    return all(method in methods for methods in features_of(model).values())


def require(method: str, model: Any) -> None:
    """Refuse, by name, a model that the method does not cover."""
    for feature, methods in features_of(model).items():
        if method in methods:
            continue
        others = ["simulate with scheme='bridge'" if each == STEPPING else each for each in methods]
        remedy = f"use {', or '.join(others)}" if others else "no method does"
        raise ValueError(f"{method} does not cover {feature}; {remedy}")
