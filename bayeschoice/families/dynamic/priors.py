"""Default priors for the coefficients of a dynamic model."""

from dataclasses import replace

import numpy as np

from bayeschoice.families.dynamic.events import PanelEvents
from bayeschoice.families.dynamic.identification import StaticEquivalent
from bayeschoice.terms.algebra import pure_numbers
from bayeschoice.terms.design import Design
from bayeschoice.terms.priors import Prior
from bayeschoice.terms.scaling import coefficient_priors, student

# A cost paid once is weighed against many periods' flows, so priors are this much wider than a static logit's.
_SPREAD = 10.0
_UNSEEN = 1e-9  # the count of a cell with no rows, which then matters only to a term that has no other
_LEAST_SCALE = 5.0  # of the change in log odds that a coefficient makes and no others can undo


def weighted_by_rows(problem: PanelEvents) -> Design:
    """The utilities, scaled where the data lies. A term that all actions share acts through the future, and counts."""
    design, panel = problem.utilities.design, problem.panel
    types, periods, _, states = problem.utilities.shape
    cells = np.ravel_multi_index((problem.utilities.type_of, panel.stage, panel.state), (types, periods, states))
    counts = np.bincount(cells, problem.weights[panel.unit] if problem.outcomes else None, types * periods * states)
    known = replace(design.known, counts=counts + _UNSEEN)
    return Design(design.forms, design.positions, design.available, False, known)


def exponents(design: Design) -> set[int]:
    """The positions of the coefficients in powers and under ``exp``."""
    return {
        design.positions[label] for form in design.forms for label in pure_numbers(form) if label in design.positions
    }


def flow_priors(design: Design, static: StaticEquivalent | None) -> dict[str, Prior]:
    """Those of a static logit, widened for a coefficient that others can nearly undo, now or through the future."""
    priors = coefficient_priors(design, spread=_SPREAD)
    labels = [label for label, at in design.positions.items() if at not in {*exponents(design), *design.held}]
    for label, effect in ({} if static is None else static.own_effects(labels)).items():
        priors[label] = student(0, max(priors[label].form[2], _LEAST_SCALE / effect))
    return priors
