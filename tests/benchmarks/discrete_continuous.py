"""A joint gradient beside that of the nested logit alone, and the time of a default fit to real data."""

import time

from bayeschoice.inference import convergence
from tests.benchmarks.ratio import Ratio, best_seconds
from tests.families.discrete_continuous import shipments
from tests.reference_data import FOLDER


def gradient_seconds(model, data, params):
    problem = model.bind(data)
    theta = problem.vector(params)
    return best_seconds(lambda: problem.value_and_gradient(theta), number=50)


def measure():
    for form in ("free", "structural"):
        data = shipments.simulated(form, 10_000)
        joint = gradient_seconds(shipments.FORMS[form][0], data, shipments.FORMS[form][1])
        alone = gradient_seconds(shipments.LOGIT, data, shipments.CHOICE_TRUTH)
        detail = f"{joint * 1e6:,.0f} µs against {alone * 1e6:,.0f} µs, 10,000 shipments"
        yield Ratio(f"discrete-continuous gradient, {form} form / nested logit's", joint / alone, 25, False, detail)
    if (FOLDER / "vehicle_miles.csv").exists():
        data, start = shipments.vehicles(), time.process_time()
        fit = shipments.VEHICLE_MODEL.fit(data, seed=1, cores=1, progress=False)
        seconds = time.process_time() - start
        converged = not convergence.complaints(fit.diagnostics, fit.sample_stats)
        detail = f"least ESS {fit.diagnostics['ess_bulk'].min():,.0f}, R-hat {fit.diagnostics['r_hat'].max():.3f}"
        name = "CPU seconds to a converged posterior of 11,803 vehicles"
        yield Ratio(name, seconds if converged else float("inf"), 300, False, detail)
