"""Which of a fit's draws by case go with which rows of a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeschoice.contract import labelled
from bayeschoice.errors import MismatchError, ModelError, listing, suggestion
from bayeschoice.numerics.compiled import Array
from bayeschoice.terms.parameters import Coding, squeezed

BY_CASE = "by_case"  # the group of a fit that holds the draws, and the key of what its coding knows of them
PLACE = "place among the draws by case"  # a column, which so stays with the rows as tools cut and copy a table


def labels_by_case(coding: Coding) -> list[str]:
    return coding.learnt.get(BY_CASE, {}).get("labels", [])


def lacking(coding: Coding) -> MismatchError:
    return MismatchError(
        f"The fit has {listing(labels_by_case(coding))} case by case, and these are not the cases that it was fitted "
        "to, as they were. It needs their draws: give them to bc.forecast as by_case={label: draws}, with chains, "
        "draws and cases. If they are the same cases with the same values, that is by_case=fit.by_case."
    )


def digests(frame: pd.DataFrame) -> dict[str, str]:
    """Of every column, since the user's terms may rest on some that the model itself does not use."""
    return {str(name): f"{pd.util.hash_pandas_object(values.astype(str)).sum():x}" for name, values in frame.items()}


def fitted_rows(frame: pd.DataFrame, fitted: pd.DataFrame, known: Mapping[str, str]) -> Array | None:
    """Each row's place in the fitted table, if all are there unchanged. ``known`` has that table's `digests`."""
    if frame.index.equals(fitted.index):
        rows = np.arange(len(frame))
    elif not fitted.index.is_unique or ((rows := fitted.index.get_indexer(frame.index)) < 0).any():
        return None
    shared = [header for header in fitted if header in frame]
    if digests(frame[shared]) != digests(fitted[shared].iloc[rows]):
        return None
    if not np.array_equal(np.sort(rows), np.arange(len(fitted))):  # a part is known by its outcomes too
        return rows if len(shared) == fitted.shape[1] else None
    alike = [digest == known[name] for name, digest in digests(frame).items() if name in known]
    return rows if alike and all(alike) else None


def as_group(draws: Array, labels: list[str], ids: pd.Index) -> xr.Dataset:
    """From chains by draws by labels by cases."""
    coords = {"label": labels, "case": labelled.coordinate(ids)}
    return labelled.by_draw({"value": xr.DataArray(draws, coords, ("chain", "draw", "label", "case"))}, draws.shape)


def given_draws(given: Any, labels: list[str], shape: tuple[int, ...], ids: pd.Index) -> xr.Dataset:
    """The user's ``by_case=`` as a group. ``shape`` is the fit's chains and draws."""
    if not labels:
        raise ModelError("This fit has no coefficient by case, so it takes no by_case=. See model.build.")
    if not isinstance(given, Mapping):
        raise ModelError(f"by_case= is a dict from labels to draws, such as {{{labels[0]!r}: draws}}.")
    by_label = {squeezed(label): values for label, values in given.items()}
    for label in by_label.keys() - set(map(squeezed, labels)):
        raise ModelError(f"The fit has {listing(labels)} by case, and not {label!r}.{suggestion(label, labels)}")
    if absent := [label for label in labels if squeezed(label) not in by_label]:
        raise ModelError(f"by_case= needs the draws of {listing(absent)} too.")
    return as_group(np.stack([_draws(by_label[squeezed(k)], k, shape, ids) for k in labels], axis=2), labels, ids)


def _draws(values: Any, label: str, shape: tuple[int, ...], ids: pd.Index) -> Array:
    if isinstance(values, xr.DataArray):
        values = values.transpose("chain", "draw", "sample", ..., missing_dims="ignore")
        if "case" in values.indexes:
            values = _by_id(values, label, pd.Index(labelled.coordinate(ids)))
    try:
        values = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"by_case= takes an array of numbers for {label!r}.") from None
    whole = (*shape, len(ids))
    if values.shape not in (whole, (shape[0] * shape[1], len(ids)), (len(ids),)):
        raise ModelError(
            f"by_case= gives {label!r} the shape {values.shape}. It takes {whole}: the fit's chains and draws, and "
            "then the cases. One value for each case will do, if they are certain."
        )
    if not np.isfinite(values).all():
        raise ModelError(f"by_case= gives {label!r} values that are not finite. Give every case a number.")
    return values.reshape(whole) if values.ndim > 1 else np.broadcast_to(values, whole)


def _by_id(values: xr.DataArray, label: str, ids: pd.Index) -> xr.DataArray:
    own = values.indexes["case"]
    if own.is_unique and (places := own.get_indexer(ids)).min() >= 0:
        return values.isel(case=places)
    if own.equals(ids) or own.equals(pd.RangeIndex(len(own))):
        return values
    raise ModelError(
        f"The draws of {label!r} name other cases than the data's, which are {listing(ids, 4)}. If they are in the "
        "data's order, give their .values."
    )
