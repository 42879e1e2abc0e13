"""NFXP on Rust's buses, and how the cost of a gradient grows with the panel and with the states.

To compare with econirl, install it in an environment of its own and put that Python's path in ECONIRL_PYTHON.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import minimize

from tests.benchmarks.ratio import Ratio, best_seconds
from tests.families.dynamic.reference import renewal_matrices, rust_model, scattered
from tests.reference_data import reference_table

PUBLISHED = {"b_replace": 10.0750, "b_mileage": 2.2930, "p_increment[0]": 0.3919, "p_increment[1]": 0.5953}
STATES = 10_000

# The best of several fits, so that JAX's compiling is not counted.
ECONIRL = """
import json, sys, time
import numpy as np, pandas as pd
from econirl.datasets import rust_bus_reward_spec
from econirl.estimators import NFXP

buses, matrices, seconds = pd.read_csv(sys.argv[1]), np.load(sys.argv[2]), []
for _ in range(3):
    start = time.process_time()
    model = NFXP(n_states=90, discount=0.9999, utility=rust_bus_reward_spec(90))
    model.fit(buses, state="state", action="replaced", id="bus", transitions=matrices)
    seconds.append(time.process_time() - start)
print(json.dumps([min(seconds), float(model.params_["replacement_cost"])]))
"""


def frequency_matrices(buses):
    return renewal_matrices(buses["increment"].value_counts(normalize=True).sort_index(), 90)


def value_iteration_fit(buses):
    """BFGS on finite differences, round value iteration that is warm-started and stops on differences of values.

    Stopping on the values themselves would be far slower: at this discount a digit takes 23,000 sweeps.
    """
    keep, counts, value = frequency_matrices(buses)[0], np.zeros((2, 90)), np.zeros(90)
    np.add.at(counts, (buses["replaced"], buses["state"]), 1)

    def loss(theta):
        nonlocal value
        flows, change = -0.001 * theta[1] * np.arange(90), 1.0
        while change > 1e-12:
            future = 0.9999 * (keep @ value)
            keeping, replacing = flows + future, future[0] - theta[0]
            logsum = np.logaddexp(keeping, replacing)
            change, value = np.ptp(logsum - value), logsum - logsum[0]
        return -(counts[0] @ (keeping - logsum) + counts[1] @ (replacing - logsum))

    found = minimize(loss, np.zeros(2), method="BFGS", options={"eps": 1e-6, "gtol": 1e-3}).x
    assert abs(found[0] - PUBLISHED["b_replace"]) < 0.01
    return found


def econirl_seconds(python, buses):
    with tempfile.TemporaryDirectory() as folder:
        table, matrices = Path(folder) / "buses.csv", Path(folder) / "matrices.npy"
        buses.to_csv(table)
        np.save(matrices, frequency_matrices(buses))
        run = subprocess.run([python, "-c", ECONIRL, table, matrices], capture_output=True, text=True, check=True)
    return json.loads(run.stdout.splitlines()[-1])


def gradient_seconds(model, data, params, number):
    problem = model.bind(data)
    theta = problem.vector(params)
    assert np.isfinite(problem.value_and_gradient(theta)[0])
    return best_seconds(lambda: problem.value_and_gradient(theta), number, repeats=5 if number > 1 else 2)


def large_models():
    """A line, a square on which a state moves to its neighbours, and links at random."""
    line = rust_model(states=STATES)
    step = sparse.csr_array(renewal_matrices([0.4, 0.6], 100)[0])
    wander = (step + step[::-1, ::-1]) / 2
    reset = sparse.csr_array(renewal_matrices([0.4, 0.6], 100)[1])
    square = [sparse.kron(wander, step), sparse.kron(wander, reset)]
    costs = {label: PUBLISHED[label] for label in ("b_replace", "b_mileage")}
    yield "a renewal", line, PUBLISHED
    yield "100 by 100", line.replace(transitions=square), costs
    yield "random links", line.replace(transitions=[scattered(STATES, seed) for seed in (1, 2)]), costs


def measure():
    buses = reference_table("rust_bus.csv").query("group == 4 and month > 0")
    fits = (lambda: rust_model().fit(buses, "ml"), lambda: value_iteration_fit(buses))
    # In turns, so that a busy spell on the machine cannot fall on one of them alone.
    ours, plain = np.min([[best_seconds(fit, repeats=2) for fit in fits] for _ in range(3)], axis=0)
    yield Ratio("NFXP, against value iteration", plain / ours, 10, True, f"{ours:.3f} s against {plain:.2f} s")

    if python := os.environ.get("ECONIRL_PYTHON"):
        peer, cost = econirl_seconds(python, buses)
        yield Ratio("NFXP, against econirl", peer / ours, 1, True, f"{ours:.3f} s against {peer:.2f} s (RC {cost:.3f})")
    else:
        print("dynamic: econirl is skipped, since ECONIRL_PYTHON names no Python that has it")

    fleet = pd.concat([buses.assign(bus=buses["bus"] + 10_000 * copy) for copy in range(100)], ignore_index=True)
    small, large = (gradient_seconds(rust_model(), data, PUBLISHED, 200) for data in (buses, fleet))
    detail = f"{1e6 * large:.0f} µs against {1e6 * small:.0f} µs"
    yield Ratio("a gradient on 100 times the panel", large / small, 1.2, False, detail)

    for name, model, params in large_models():
        yield Ratio(
            f"seconds for a gradient on 10,000 states, {name}", gradient_seconds(model, buses, params, 1), 1, False
        )
