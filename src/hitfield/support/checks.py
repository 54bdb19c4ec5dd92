"""Checks of arguments. Each returns the value in its working type or names what is wrong."""

import difflib
import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from hitfield.support.arrays import Floats

MAX_PARTICLES = 2**32 - 1  # a particle's number is one word of the generator's counter
_is_quiet = ContextVar("is_quiet", default=False)


@contextmanager
def quietly() -> Iterator[None]:
    """Drop our own warnings and NumPy's, in this thread only. A filter would act on all threads."""
    before = _is_quiet.set(True)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        _is_quiet.reset(before)


def warn(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """Issue a warning that points at the user's own line."""
    if _is_quiet.get():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hitfield."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def is_number(value: Any) -> bool:
    """Say whether a value is a real number; a truth value or a span of time is not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)


def real(name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf) -> float:
    """Check a finite number. An array of one element will do, as SciPy's optimisers pass it."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.flat[0]
    if not is_number(value):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}")
    if value < least:
        raise ValueError(f"{name} must be at least {least:g}, not {value}")
    if value <= above:
        raise ValueError(f"{name} must be greater than {above:g}, not {value}")
    return float(value)


def count(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    """Check a whole number, which may be written as a float such as 2e5."""
    if not real(name, value, least=least).is_integer():
        raise ValueError(f"{name} must be a whole number, not {value}")
    value = value.flat[0] if isinstance(value, np.ndarray) else value
    if value > most:
        raise ValueError(f"{name} must be at most {most:,}, not {int(value):,}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    """Check a truth value."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r:.60}")
    return bool(value)


def takes(function: Any, arguments: int) -> bool:
    """Say whether a function can be called with so many arguments, as far as can be told."""
    if isinstance(function, np.ufunc):  # its further arguments are for the output
        return function.nin == arguments
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:
        pass  # a built-in function without a signature
    return True


def takes_in_order(function: Any, names: list[str]) -> bool:
    """Say whether a function takes these arguments. It may rename them, but not move a name."""
    try:
        own = list(inspect.signature(function).parameters)
    except ValueError:
        own = []
    moved = any(name in own and own.index(name) != place for place, name in enumerate(names))
    return takes(function, len(names)) and not moved


def coefficient(name: str, value: Any, *forms: tuple[str, ...], **bounds: float) -> Any:
    """Check a drift or volatility: a number within the bounds, or a function in one of the forms.

    A form is the names of the function's arguments.
    """
    if not callable(value):
        return real(name, value, **bounds)
    form = next((form for form in forms if takes(value, len(form))), None)
    if form is None:
        listed = " or of ".join(f"({', '.join(form)})" for form in forms)
        raise TypeError(f"{name} must be a number or a function of {listed}")
    with suppress(ValueError, IndexError):  # it has no signature, or takes *args
        given = list(inspect.signature(value).parameters.values())[: len(form)]
        last = given[-1]
        is_a_constant = last.default is not last.empty and given[0].name in ("x", "y", "v")
        if last.name.lower() in ("t", "time") or (is_a_constant and len(given) == 2):
            warn(
                f"{name} is called with the position as its argument {last.name!r}; if that is not "
                f"what you meant, write a function of ({', '.join(forms[-1])})"
            )
    return value


def particles(value: Any) -> int:
    """Check a number of particles."""
    number = count("particles", value)
    if number > MAX_PARTICLES:
        raise ValueError(
            f"particles must be at most {MAX_PARTICLES:,}, and fit in memory, not {number:,}; "
            "use ensemble to average several smaller systems"
        )
    return number


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Check one of a few words, in any case, and suggest the nearest."""
    listed = ", ".join(map(repr, options))
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {listed}, not {value!r}")
    if value.lower() not in options:
        raise ValueError(f"{name} must be one of {listed}, not {value!r}{hint(value, options)}")
    return value.lower()


def hint(word: str, options: Collection[str]) -> str:
    """Suggest the option that a misspelt word is closest to, if any."""
    spelling = {option.lower(): option for option in options}
    close = difflib.get_close_matches(word.lower(), spelling, n=1)
    return f"; did you mean {spelling[close[0]]!r}?" if close else ""


def array(name: str, values: Any) -> Floats:
    """Check a non-empty 1-D sequence of finite numbers, and return a copy."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; remove them")
    try:
        raw = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be one-dimensional, not ragged") from error
    if raw.dtype.kind not in "iuf" and not (
        raw.dtype == object and all(map(is_number, raw.ravel()))
    ):
        raise TypeError(f"{name} must be a sequence of real numbers, not {values!r:.60}")
    if raw.ndim != 1 or raw.size == 0:
        raise ValueError(f"{name} must be one-dimensional and not empty; its shape is {raw.shape}")
    result = np.array(raw, dtype=float)
    if (bad := np.flatnonzero(~np.isfinite(result))).size:
        raise ValueError(f"{name} has NaN or infinity at index {bad[0]}; remove such values")
    return result
