"""The reference: it lists every public name, explains each, and its examples are true."""

import doctest
import inspect
import pkgutil
import re
from importlib import import_module
from pathlib import Path

import pytest
from known import ROOT

import hitfield as hf
from hitfield import plain

PACKAGE = Path(hf.__file__).parent
REFERENCE = (ROOT / "site/reference.rst").read_text("utf-8")
# Each name, and the signature that the reference shows in place of its own, if any.
ENTRIES = re.findall(r"(?m)^\.\. auto(?:class|function|exception):: (\w+)(.*)", REFERENCE)


def modules_with_examples():
    paths = [path for path in PACKAGE.rglob("*.py") if ">>>" in path.read_text("utf-8")]
    names = [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths]
    return sorted(name.removesuffix(".__init__") for name in names)


def functions_of(owner):
    """Return the public functions that a module or a class defines itself."""
    home = getattr(owner, "__module__", owner.__name__)
    return [
        name
        for name, value in vars(owner).items()
        if inspect.isfunction(value) and value.__module__ == home
        if name == "__call__" or not name.startswith("_")
    ]


CLASSES = [name for name in hf.__all__ if inspect.isclass(getattr(hf, name))]
FUNCTIONS = [
    *(name for name in hf.__all__ if name not in CLASSES),
    *(f"{name}.{method}" for name in CLASSES for method in functions_of(getattr(hf, name))),
    *(f"plain.{name}" for name in functions_of(plain)),
]


def sections_of(public):
    return set(re.findall(r"(?m)^(\w+):$", inspect.getdoc(public)))


@pytest.mark.parametrize("module", modules_with_examples())
def test_the_examples_print_what_they_show(module):
    failed, attempted = doctest.testmod(import_module(module), verbose=False)
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_arguments_what_it_returns_and_an_example(name):
    function = pkgutil.resolve_name(f"hitfield.{name}")
    takes_arguments = inspect.signature(function).parameters.keys() - {"self"}
    assert sections_of(function) >= {"Returns", "Example", *(["Args"] if takes_arguments else [])}
    assert re.search(">>> (import hitfield as hf|from hitfield import plain)", function.__doc__)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_has_its_fields_and_an_example(name):
    kind = getattr(hf, name)
    assert "Example" in sections_of(kind)
    assert issubclass(kind, Warning) or sections_of(kind) & {"Args", "Attributes"}


def test_the_reference_lists_every_public_name_once():
    assert sorted(name for name, _ in ENTRIES) == sorted(hf.__all__)


def test_no_signature_in_the_reference_shows_a_private_field():
    for name, signature in ENTRIES:
        if name != "MeshWarning":  # an exception has no signature
            shown = signature or str(inspect.signature(getattr(hf, name)))
            assert not re.search(r"[( ]_", shown), name
