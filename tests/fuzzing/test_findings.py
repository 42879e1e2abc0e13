"""What the fuzzer has found, and its seeds. Each gives a result or one of our errors, or its target raises."""

import pytest

from tests.fuzzing.targets import SEEDS, TARGETS

FINDINGS = {
    "expressions": [
        b"b_r[r, alt] * 'car'",  # a mistake after a category
        b"b_r[r, alt] * (absent == 'car')",
        b"b_r[r, alt] + b_c * 1e308",
        b"b_r[r] / (k - k)",  # infinite slopes gave NumPy's warning
        b"k * b_c[alt] / y",
    ],
}


@pytest.mark.parametrize(
    ("target", "data"), [(name, data) for name in TARGETS for data in (*SEEDS[name], *FINDINGS.get(name, ()))]
)
def test_the_target_holds(target, data):
    TARGETS[target](data)
