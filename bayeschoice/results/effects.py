"""Tables of elasticities and marginal effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayeschoice.contract.description import check_count, check_option
from bayeschoice.contract.problem import Specification
from bayeschoice.data.cases import Table, as_frame
from bayeschoice.errors import ModelError
from bayeschoice.results.intervals import interval
from bayeschoice.results.record import Record
from bayeschoice.results.responses import Responses, column_changes
from bayeschoice.results.simulated_responses import SimulatedResponses

type Columns = str | Sequence[str]


def table(
    fit: Record,
    elasticity: bool,
    columns: Columns,
    data: Table | None,
    draws: int,
    prob: float,
    measure: str | Sequence[str] | None,
) -> pd.DataFrame:
    check_count("draws", draws)
    interval(prob)
    names = [columns] if isinstance(columns, str) else list(columns)
    frame = fit.problem.cases.frame if data is None else fit.placed(as_frame(data))
    model, frame = with_columns_for(fit.model, frame, names)
    problem = model.bind(frame, fit.new_coding(frame), outcomes=False)
    known = {name: each for name, each in problem.measures(problem.request).items() if each.responds}
    if not known:
        raise ModelError("No measure of this model has elasticities. Compare scenarios with bc.forecast.")
    if measure is None:
        usual = [name for name, each in known.items() if each.responds == "by default"]
        usual[1:] = sorted(usual[1:], key=lambda name: known[name].ratio is None)  # the factors before their product
        measure = usual if elasticity and len(usual) > 1 else next(iter(known))
    several = isinstance(measure, list | tuple)
    measures = list(measure) if several else [str(measure)]
    for name in measures:
        check_option("measure", name, known)
    changes = list(column_changes(problem, names))
    thetas = np.vstack([fit.point(problem), fit.thetas(problem, draws)])
    kind = SimulatedResponses if problem.simulated else Responses
    responses = kind(fit, problem, thetas, {name: known[name] for name in measures})
    values = np.hstack(list(map(responses.elasticity if elasticity else responses.marginal_effect, changes)))

    alts = {name: problem.coords()["alt"] if known[name].dims else [""] for name in measures}
    rows = [(change.name, name, alt) for change in changes for name in alts for alt in alts[name]]
    if several:
        levels = [pd.Categorical(level, list(dict.fromkeys(level))) for level in zip(*rows, strict=True)]  # quick .loc
        return fit.derived(values, pd.MultiIndex.from_arrays(levels, names=["column", "measure", "alt"]), prob)
    return fit.derived(values, pd.MultiIndex.from_tuples([row[::2] for row in rows], names=["column", "alt"]), prob)


def with_columns_for(
    model: Specification, frame: pd.DataFrame, columns: Sequence[str]
) -> tuple[Specification, pd.DataFrame]:
    """A keyword that the model holds as one number, such as ``budget=1440``, becomes a column if it is asked for."""
    for column in columns:
        value = model.keywords().get(column)
        if isinstance(value, int | float) and not isinstance(value, bool):
            model, frame = model.replace(**{column: column}), frame.assign(**{column: float(value)})
    for keyword, value in model.keywords().items():
        if isinstance(value, Specification):
            within, frame = with_columns_for(value, frame, columns)
            model = model if within is value else model.replace(**{keyword: within})
    return model, frame
