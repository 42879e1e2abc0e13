"""A fit as one NetCDF file. docs/saved-fits.md describes the format."""

import json
import os
from typing import Any

import pandas as pd
import xarray as xr

from bayeschoice.data.writing import as_path, write_atomically
from bayeschoice.errors import DataError, ModelError
from bayeschoice.results.fit import Fit, check_fit
from bayeschoice.storage import frames
from bayeschoice.storage.descriptions import model_from
from bayeschoice.terms.parameters import Coding
from bayeschoice.version import __version__

FORMAT_VERSION = 2

_RECORD, _OWN_GROUP = "bayeschoice", "bayeschoice_{}"
_TABLES = ("data", "covariance", "robust_covariance")
_PLAIN = ("method", "priors", "notes", "doubts", "complete", "seed", "details")


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a fit, with its model and the columns that it used, to one file that ArviZ opens too.

    Parameters
    ----------
    fit : Fit
    path : str or path
        By convention it ends in ``.nc``. If writing fails, an earlier file stays as it was.
    """
    check_fit(fit)
    record = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "model": fit.model.to_dict(),
        "estimates": fit.estimates.to_dict(),
        "statistics": fit.statistics.to_dict(),
        "coding": {"learnt": fit.coding.learnt, "labels": fit.coding.labels, "version": fit.coding.version},
        **{name: getattr(fit, name) for name in _PLAIN},
    }
    tree = fit.idata.copy()
    for name in _TABLES:
        if (table := getattr(fit, name)) is not None:
            tree[_OWN_GROUP.format(name)] = frames.to_dataset(table)
    tree.attrs = {**tree.attrs, _RECORD: json.dumps(record, default=frames.json_value)}
    # A copy: if an error's traceback kept xarray's view of its buffer, collecting it could crash Python 3.12.
    write_atomically(path, bytes(tree.to_netcdf(engine="h5netcdf")))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
    """
    file = as_path(path)
    if not file.is_file():
        raise DataError(f"There is no file {file}. Check the path.")
    try:
        tree = xr.load_datatree(file, engine="h5netcdf")
    except Exception as error:  # HDF5 has many ways of saying that bytes are wrong
        raise DataError(
            f"{file} is truncated or damaged, or is no saved fit ({error}). Copy it again, or fit again."
        ) from None
    if _RECORD not in tree.attrs:
        raise DataError(f"{file} is a NetCDF file, but no fit that bayeschoice saved. Open it with ArviZ or xarray.")
    try:
        record = json.loads(tree.attrs.pop(_RECORD))
        if record["format_version"] > FORMAT_VERSION:
            raise DataError(
                f"{file} was saved by a newer bayeschoice ({record.get('written_by')}), in format version "
                f"{record['format_version']}. This one reads up to version {FORMAT_VERSION}: upgrade it."
            )
        return _fit(record, tree)
    except (DataError, ModelError):
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
        raise DataError(
            f"{file} is damaged: its record cannot be read ({error!r}). Copy it again, or fit again."
        ) from None


def _fit(record: dict[str, Any], tree: xr.DataTree) -> Fit:
    own = {name: group for name in _TABLES if (group := _OWN_GROUP.format(name)) in tree.children}
    model, coding = model_from(record["model"]), record["coding"]
    labels = None if coding["labels"] is None else tuple(coding["labels"])
    fit = Fit(
        model=model,
        estimates=pd.Series(record["estimates"], name="estimate", dtype=float),
        statistics=pd.Series(record["statistics"], dtype=float),
        idata=tree.drop_nodes(list(own.values())),
        coding=Coding(coding["learnt"], labels, coding.get("version", 1)),
        **{name: frames.from_dataset(tree[group].to_dataset()) for name, group in own.items()},
        **{name: record[name] for name in _PLAIN},
    )
    fit.draws  # noqa: B018 (the posterior must hold every estimate)
    return fit
