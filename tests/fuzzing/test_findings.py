"""What the fuzzer has found, and its seeds. Each gives a result or one of our errors, or its target raises."""

import pytest

from tests.fuzzing.targets import SEEDS, TARGETS

FINDINGS = {
    "expressions": [
        b"b_r[r, alt] * 'car'",  # a mistake after a category
    ],
}


@pytest.mark.parametrize(
    ("target", "data"), [(name, data) for name in TARGETS for data in (*SEEDS[name], *FINDINGS.get(name, ()))]
)
def test_the_target_holds(target, data):
    TARGETS[target](data)
