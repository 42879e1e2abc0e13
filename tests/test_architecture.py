"""The shape of the source: no circles, no hidden imports, a small contract, and shared layers that name no family."""

import ast
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import pytest

import bayeschoice as bc
from bayeschoice import catalogue
from bayeschoice.contract.problem import Problem, Specification

ROOT = Path(__file__).parents[1]
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_text("utf-8"))
    for path in (ROOT / "bayeschoice").rglob("*.py")
}
HEAVY = {"arviz_stats", "dask", "distributed", "IPython", "joblib", "matplotlib", "numpy", "nutpie", "openpyxl"}
HEAVY |= {"charset_normalizer", "pandas", "pyarrow", "pymc", "pyreadstat", "pytensor", "rich", "scipy"}


@pytest.fixture(scope="module")
def graph():
    """Imports for types, and those within functions, count too."""
    return grimp.build_graph("bayeschoice", cache_dir=None)


def imported(node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if not isinstance(node, ast.ImportFrom):
        return []
    return [name if (name := f"{node.module}.{alias.name}") in TREES else node.module for alias in node.names]


def loaded_by(module):
    """The libraries that importing a module loads."""
    if module not in TREES:
        return {module.partition(".")[0]}
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) in TREES and name not in seen:
            waiting += [other for node in TREES[name].body for other in imported(node)]
        seen.add(name)
    return {name.partition(".")[0] for name in seen}


def test_no_module_is_in_a_circle(graph):
    TopologicalSorter({name: graph.find_modules_directly_imported_by(name) for name in graph.modules}).prepare()
    assert len(graph.modules) == len(TREES)


def test_an_import_within_a_function_puts_off_a_heavy_library():
    needless = [
        f"{module} imports {name}"
        for module, tree in TREES.items()
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        for name in imported(node)
        if not (loaded_by(name) & HEAVY) - (loaded_by(module) if name in TREES else set())
    ]
    assert needless == []


def test_no_shared_layer_names_a_family():
    """Messages and docstrings may. Imports are for import-linter."""
    families = {name for name, home in catalogue.FAMILIES.items() if home.startswith("families")}
    shared = [name for name in TREES if name.count(".") and name.split(".")[1] not in ("families", "catalogue")]
    named = {
        module: families
        & {
            getattr(node, key, None)
            for node in ast.walk(TREES[module])
            for key in ("id", "attr", "value")
            if isinstance(getattr(node, key, None), str)
        }
        for module in shared
    }
    assert {module: names for module, names in named.items() if names} == {}


def test_a_family_must_supply_at_most_eight_things():
    assert len(Specification.__abstractmethods__ | Problem.__abstractmethods__) <= 8


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and not name.startswith("_")] == []


def test_the_public_names_are_those_of_the_catalogue():
    assert {*catalogue.FAMILIES, *catalogue.TOOLS} <= set(bc.__all__)
    assert all(hasattr(bc, name) for name in bc.__all__)


@pytest.mark.slow
def test_a_type_checker_sees_the_public_names(tmp_path):
    (program := tmp_path / "program.py").write_text(
        "import bayeschoice as bc\n"
        "reveal_type(bc.Logit('y', 'asc[alt]', nests={}).fit('trips.csv').summary)\n"
        "bc.Lgoit\n"
        "bc.Logit('y', 'asc[alt]', nets={})\n" + "".join(f"reveal_type(bc.{name})\n" for name in bc.__all__)
    )
    lines = subprocess.run([sys.executable, "-m", "mypy", program], cwd=ROOT, capture_output=True, text=True).stdout
    summary, misspelt, keyword, *others = lines.splitlines()
    assert "def (prob: " in summary
    assert 'has no attribute "Lgoit"' in misspelt
    assert 'Unexpected keyword argument "nets"' in keyword
    assert [line for line in others if line.endswith('is "Any"') or ": error:" in line] == []
