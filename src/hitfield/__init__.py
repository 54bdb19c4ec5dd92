"""Particle systems that interact through hitting times.

Y_t = Y_0 + W_t - alpha L_t, where L_t is the probability of having hit zero by time t
(Kaushansky and Reisinger, arXiv:1805.11678).

To see how the paper's algorithms work, or to change them, read the one file beside this one:

    plain.py        Algorithms 1 and 2 in NumPy, which can run all of the paper's experiments

The rest is for those who want results. It runs the same algorithms far faster, finds the true
solution, and covers related models. Each folder has a map in its own `__init__.py`:

    core/           the model, its meshes, `simulate`, and what it returns
    laws/           the initial law, in any form that a user has it
    schemes/        the rules for one time step
    engine/         the compiled particle step
    diagnostics/    what a method refuses, and when a run warns
    replicates/     many independent systems, and their risk measures
    noisefree/      `limit` and `solve`: the schemes and the model without particles
    elements/       the finite elements that `solve` uses for coefficient functions and neurons
    functions/      a user's drift or volatility function
    delays/         a delay of the feedback, and the refractory period of neurons
    groups/         several groups, with a matrix of exposures
    adaptive/       `adaptive_mesh`
    montecarlo/     `multilevel` and the exact scheme
    support/        argument checks, seeds, compilation, printing and old names
    paper/          what the notebooks of the replication import
    extensions/     what the other notebooks import

`__init__.pyi` lists the public names. Each is loaded when it is first used.
"""

from importlib import import_module

import lazy_loader

from hitfield.support import old_names

__version__ = "0.2.0"
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
old_names.install()


def __getattr__(name: str) -> object:
    is_module = name == "plain" or name in old_names.OLD_NAMES
    return import_module(f"hitfield.{name}") if is_module else _load(name)
