"""A seed's bits do not depend on the processor."""

import math
import re

import numpy as np
import pytest
from known import ROOT, python
from scipy import stats

import hitfield as hf
from hitfield.support import portable

pytestmark = pytest.mark.slow

BITS = """
import warnings
from unittest import mock
from release.v1 import record as v1
from release.v2 import record as v2
warnings.simplefilter("ignore")
with mock.patch("hitfield.diagnostics.coarse._is_harmless", return_value=True):  # no mesh check
    print([v1.bits(name) for name in ("log", "own sampler", "neurons")])
    print([v2.bits(name) for name in ("log", "volatility function, correlated", "lognormal")])
"""


def test_no_promised_bit_passes_through_a_vector_routine_of_numpy(capsys):
    exec(BITS, {})
    here = capsys.readouterr().out.strip()
    assert here
    assert python("import other_processor" + BITS, cwd=ROOT / "tests") == here


def test_the_other_processor_does_change_what_passes_through_one():
    code = "import hitfield as hf; print(hf.RateFit(0.3, 0, 1, 1)([3.0])[0])"
    other = python(f"import other_processor; {code}", cwd=ROOT / "tests")
    assert float(other) == pytest.approx(3**-0.3 * (1 + 1e-4), rel=1e-12)


@pytest.mark.toolchain
def test_the_bits_are_the_same_without_this_processors_extensions():
    found = np.show_config("dicts")["SIMD Extensions"].get("found", [])
    off = " ".join(name for name in found if re.search("V4|AVX512", name))
    if not off:
        pytest.skip("this processor has no AVX-512 to turn off")
    without = python(BITS, cwd=ROOT / "tests", NPY_DISABLE_CPU_FEATURES=off)
    assert without == python(BITS, cwd=ROOT / "tests")


@pytest.mark.parametrize(
    ("beta", "power"), [(0, lambda x: x * x), (0.3, lambda x: math.pow(x, 2 / 1.3)), (1, float)]
)
def test_a_graded_mesh_has_the_bits_of_the_c_library(beta, power):
    assert hf.graded_mesh(3, 5000, beta).tolist() == [3 * power(i / 5000) for i in range(5001)]


def test_a_formula_of_scipy_gets_the_c_library_too(monkeypatch):
    law = hf.Model(0, stats.lognorm(0.75)).law
    u = np.random.default_rng(0).random(500) * 1e-7  # beyond the table of quantiles
    expected = [math.exp(0.75 * z) for z in stats.norm.ppf(u)]
    assert law._quantiles.invert(u.copy()).tolist() == expected
    monkeypatch.setitem(portable._IN_THE_C_LIBRARY, np.exp, lambda x: 7.0)
    assert set(law._quantiles.invert(u)) == {7.0}


def test_what_the_c_library_would_refuse_is_left_to_numpy():
    with np.errstate(all="ignore"):
        values = portable.apply(np.log1p, np.array([-2.0, -1.0, 1.0]))
    np.testing.assert_array_equal(values, [np.nan, -np.inf, math.log(2)])
