"""The finite elements that `solve` uses for coefficient functions and neurons.

Throughout, y is the distance from the barrier, in the model's own units. For neurons it is
threshold - x.

coefficients.py   the drift and the volatility at a distance y, checked
domain.py         how far up the elements must go
breakpoints.py    where the coefficients have corners or jumps
problem.py        all that, found once before the first pass
space.py          the equation, and the elements in y
elimination.py    how their linear systems are solved
radau.py          the steps in t
variable.py       passes of rising accuracy
"""
