"""The outside good's own baseline utility.

Multiplying every psi by one number changes no choice. So ``v_0`` is taken from each inside good's ``v``, and the
kernels go on with ``v_0 = 0``. Welfare then does not hang on the arbitrary level of the outside good's utility.
"""

import copy
from collections.abc import Mapping

import numpy as np

from bayeschoice.errors import ModelError
from bayeschoice.families.mdcev.keywords import OUTSIDE, AllocationModel
from bayeschoice.terms.binding import Binder, Setting, Slot, by_alternative
from bayeschoice.terms.expressions import names, parse


def relative_utilities(model: AllocationModel, binder: Binder) -> Setting:
    """The inside goods' utilities, less the outside good's if ``utilities`` names it. ``"*"`` never does."""
    given, cases = model.utilities, binder.cases
    if not isinstance(given, Mapping) or OUTSIDE not in given or OUTSIDE in cases.alternatives:
        return given
    if model.outside is None:
        raise ModelError(f"utilities= names {OUTSIDE!r}, but outside=None. Remove it, or choose an outside good.")
    own = _with_its_name(str(given[OUTSIDE] or 0))
    # Read once for no alternative, it must describe the case as a whole, even in long data.
    model.binder(cases, copy.deepcopy(binder.coding)).design(own, [Slot()], np.ones((1, len(cases)), dtype=bool))
    cases.faults.raise_any()
    inside = by_alternative({k: v for k, v in given.items() if k != OUTSIDE}, cases.alternatives, "utilities")
    return {alt: f"({parse(str(text)).source}) - ({own})" for alt, text in inside.items() if text is not None}


def _with_its_name(text: str) -> str:
    """The expression with the outside good in place of ``[alt]`` and ``{alt}``."""
    parts = [part for name in names(parse(text)) for part in name.index if part.text == "alt"]
    for part in sorted(parts, key=lambda part: -part.start):
        text = f"{text[: part.start]}{OUTSIDE!r}{text[part.end :]}"
    return text.replace("{alt}", OUTSIDE)
