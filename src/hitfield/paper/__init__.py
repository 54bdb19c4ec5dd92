"""What the notebooks import to replicate arXiv:1805.11678. The library imports none of it.

cases.py          the paper's three test cases
parameters.py     a notebook's parameters, as people type them
studies.py        the convergence experiments
parallel.py       their independent tasks, on several cores
theory.py         the constants in the paper's assumptions
pseudocode.py     Algorithm 2 as its pseudocode can be read, without noise
claims.py         the paper's 19 rates, beside ours
verdicts.py       each rate without noise, and its extrapolated order
judgement.py      the comparison of each rate with ours
explanations.py   what the paper's text leaves open, and what we chose
report.py         what a notebook shows and stores
style.py          the look of the figures
compare.py        whether two copies of the results agree
older.py          what only copies of earlier releases' notebooks call
figures/          the figures of the replication and of the audit
"""
