"""``python -m tests.fuzzing TARGET CORPUS [libFuzzer's flags]`` fuzzes one parser. It needs the package atheris."""

import sys
from pathlib import Path

import atheris

import bayeschoice.numerics.design_matrix  # noqa: F401 (Numba cannot compile instrumented code)

with atheris.instrument_imports(include=["bayeschoice"], enable_loader_override=False):
    from tests.fuzzing.targets import SEEDS, TARGETS

LIMITS = ["-rss_limit_mb=2048", "-timeout=30", "-max_len=2048", "-max_total_time=120", "-print_final_stats=1"]

_, target, corpus, *flags = sys.argv
Path(corpus).mkdir(parents=True, exist_ok=True)
for number, seed in enumerate(SEEDS[target]):
    Path(corpus, f"seed-{number}").write_bytes(seed)
    TARGETS[target](seed)  # so that compiling a kernel does not count as a hang
atheris.Setup([sys.argv[0], corpus, *LIMITS, *flags], TARGETS[target])
atheris.Fuzz()
