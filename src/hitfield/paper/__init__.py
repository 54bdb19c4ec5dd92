"""What the notebooks import: all that knows about arXiv:1805.11678. The library never does.

cases.py          the paper's three test cases
parameters.py     a notebook's parameters, as people type them
studies.py        the convergence experiments
parallel.py       their independent tasks, on several cores
theory.py         the constants in the paper's assumptions
claims.py         the paper's 19 rates, beside ours
verdicts.py       each rate without noise, and the order that its method tends to
judgement.py      the rule by which each rate is judged
explanations.py   what the paper's text leaves open, and what we chose
report.py         what a notebook shows and stores
style.py          the look of the figures
compare.py        whether two copies of the results agree
figures/          the figures of the replication and of the audit
extensions/       the experiments and figures that go beyond the paper
"""
