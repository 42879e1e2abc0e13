"""Between a diary, with a row for each episode, and an array of ranked episodes by cases."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayeschoice.data import labels
from bayeschoice.data.cases import Cases
from bayeschoice.errors import listing, suggestion
from bayeschoice.families.mdcev.keywords import OUTSIDE
from bayeschoice.families.mdcev.regimes import BUDGET_ROUNDING
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.binding import Slot


def read_episodes(
    cases: Cases, activity: str, duration: str, episodes: Mapping[str, int], extra: str, budget: Array | None
) -> Array:
    """Each activity's episodes, longest first. Tied episodes are alike, so their order does not matter."""
    names, lengths = cases.column(activity), cases.raw_numbers(duration)
    codes = labels.positions(names, list(episodes))
    unnamed = names.isna().to_numpy()
    if (lost := unnamed & (lengths > 0)).any():
        cases.fault(
            f"The column {activity!r} is missing in {cases.name_rows(np.flatnonzero(lost))}. Name those episodes; "
            "any name that episodes= does not list counts as the outside good."
        )
    if (bad := (codes >= 0) & ~((lengths >= 0) & (lengths < np.inf))).any():
        cases.fault(
            f"The column {duration!r} must hold durations of 0 or more, but has "
            f"{labels.counted(cases.column(duration)[bad])} in {cases.name_rows(np.flatnonzero(bad))}. Correct them."
        )
    if (empty := (codes >= 0) & (lengths == 0)).any():
        cases.notes.append(f"{duration!r} is 0 in {cases.name_rows(np.flatnonzero(empty))}: those are no episodes.")
    lengths = np.where((lengths > 0) & (lengths < np.inf), lengths, 0.0)
    if budget is not None:
        _check_total(cases, duration, np.bincount(cases.case_of_row, lengths), budget)

    blocks = []
    for code, (name, most) in enumerate(episodes.items()):
        rows = np.flatnonzero((codes == code) & (lengths > 0))
        if not rows.size and (hint := suggestion(name, labels.levels(names[codes < 0]))):
            cases.notes.append(f"The column {activity!r} never holds {name!r}.{hint}")
        rows = rows[np.lexsort((-lengths[rows], cases.case_of_row[rows]))]
        case_of = cases.case_of_row[rows]
        rank = np.arange(rows.size) - np.searchsorted(case_of, case_of)
        block = np.zeros((most, len(cases)))
        np.add.at(block, (np.minimum(rank, most - 1), case_of), lengths[rows])
        blocks.append(-np.sort(-block, axis=0) + 0.0)  # a merged episode may outgrow those before it
        if rank.max(initial=0) >= most:
            _note_extra(cases, name, most, np.bincount(case_of, minlength=len(cases)), extra)
    return np.vstack(blocks)


def _check_total(cases: Cases, duration: str, totals: Array, budget: Array) -> None:
    if (excess := totals > budget * (1 + BUDGET_ROUNDING)).any():
        cases.fault(
            f"The column {duration!r} sums to more than the budget in {cases.name_cases(excess)}, up to "
            f"{totals[excess].max():g}. Check its unit, look for repeated rows, and that case= tells days apart."
        )


def _note_extra(cases: Cases, name: str, most: int, counts: Array, extra: str) -> None:
    found = f"{name!r} has more than {most} episode{'s' * (most > 1)} in {cases.name_cases(counts > most)}"
    if extra == "merge":
        surplus = np.maximum(counts - most, 0).sum()
        cases.notes.append(f"{found}. The {surplus:,} shortest were merged into the last episode that is allowed.")
    else:
        tally = listing(
            f"{number:,} with {count}" for count, number in enumerate(np.bincount(counts)) if count > most and number
        )
        cases.fault(f"{found}: {tally}. Allow up to {counts.max()} in episodes=, or set extra_episodes='merge'.")


def write_diaries(cases: Cases, activity: str, duration: str, slots: Sequence[Slot], amounts: Array) -> pd.DataFrame:
    """A row for each episode, and one for each case's outside good. Columns that vary within a case are left out."""
    frame, outcome = cases.frame, (cases.header(activity), cases.header(duration))
    codes = {name: pd.factorize(frame[name])[0] for name in frame.columns if name not in outcome}
    kept = [name for name, code in codes.items() if (code == code[cases.first_row][cases.case_of_row]).all()]
    occurs = amounts > 0
    occurs[-1] = True
    case_of, slot_of = np.nonzero(occurs.T)
    diaries = frame[kept].iloc[cases.first_row[case_of]].reset_index(drop=True)
    diaries[activity] = np.array([*(slot.alt for slot in slots), OUTSIDE])[slot_of]
    diaries[duration] = amounts[slot_of, case_of]
    return diaries
