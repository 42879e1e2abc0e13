"""Whether a fit could hold its draws, which is found out before they are made."""

from bayeschoice.contract.problem import Problem
from bayeschoice.inference.nuts import CHAINS, DRAWS
from bayeschoice.inference.settings import Method, Settings
from bayeschoice.numerics.memory import check_memory

_COPIES = 3  # the chains' own, their stack, and the fit's
_STATISTICS = 8  # of a sampler, for each step


def check_room_for_draws(problem: Problem, method: Method, settings: Settings) -> None:
    size, draws = len(problem.layout), int(settings.draws or DRAWS)
    if not method.samples:
        return check_memory(_COPIES * draws * size, f"{draws:,} draws of {size:,} parameters", "Lower draws=.")
    chains, tune = int(settings.chains or CHAINS), int(settings.tune or 0)
    return check_memory(
        chains * (_COPIES * draws * size + (tune + draws) * _STATISTICS),
        f"{chains:,} by {tune + draws:,} draws of {size:,} parameters",
        "Lower draws=, tune= or chains=.",
    )
