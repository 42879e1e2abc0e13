"""Kernels after an upgrade, and with nowhere to be kept. They run in a small copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayeschoice

KERNEL = "from bayeschoice.numerics.compiled import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"
PROGRAM = "from bayeschoice.outer import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    (package := tmp_path / "bayeschoice" / "numerics").mkdir(parents=True)
    for name in ("errors.py", "numerics/compiled.py", "numerics/kernel_cache.py"):
        shutil.copy(Path(bayeschoice.__file__).parent / name, package.parent / name)
    modules = {
        "__init__": "",
        "constants": "STEP = 1",
        "inner": KERNEL.format("from bayeschoice.constants import STEP", "inner", "x + STEP"),
        "outer": KERNEL.format("from bayeschoice.inner import inner", "outer", "10 * inner(x)"),
    }
    for name, text in modules.items():
        package.with_name(f"{name}.py").write_text(text)
    return package.parent


def run(package, before="", **variables):
    """The result, the number of kernels that came from the cache, and the number of notices."""
    variables = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    done = subprocess.run(
        [sys.executable, "-B", "-c", before + PROGRAM], cwd=package.parent, env=variables, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return *map(int, done.stdout.split()), done.stderr.count(b"NUMBA_CACHE_DIR")


def test_a_change_in_another_file_is_compiled_and_the_old_code_removed(package):
    assert [run(package), run(package)] == [(20, 0, 0), (20, 1, 0)]
    (package / "constants.py").write_text("STEP = 2")
    assert run(package) == (30, 0, 0)
    assert len(list(package.glob("__pycache__/outer*.nbc"))) == 1


def test_with_no_folder_to_write_in_there_is_one_notice(package):
    for folder in (package, package / "numerics"):
        (folder / "__pycache__").touch()  # a file in the way stops root too
    blocked = str(package / "__pycache__" / "home")
    assert run(package, HOME=blocked, XDG_CACHE_HOME=blocked) == (20, 0, 1)


def test_a_full_disk_stops_nothing_and_leaves_no_old_code_in_use(package):
    run(package)
    (package / "constants.py").write_text("STEP = 2")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); "  # an index fits, but no code
    assert [run(package, full), run(package)] == [(30, 0, 1), (30, 0, 0)]
