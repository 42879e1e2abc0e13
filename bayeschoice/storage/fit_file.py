"""A fit as one NetCDF file. docs/saved-fits.md describes the format."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayeschoice.contract.description import check_option
from bayeschoice.data.writing import as_path, write_atomically
from bayeschoice.errors import DataError, ModelError, warn
from bayeschoice.inference.sandwich import UNADJUSTED
from bayeschoice.results.by_case import BY_CASE, labels_by_case
from bayeschoice.results.fit import Fit, check_fit
from bayeschoice.results.groups import joint_variables
from bayeschoice.results.record import PARAMETERS
from bayeschoice.storage import frames
from bayeschoice.storage.descriptions import model_from
from bayeschoice.terms.parameters import Coding
from bayeschoice.version import __version__

FORMAT_VERSION = 2

_RECORD, _OWN_GROUP = "bayeschoice", "bayeschoice_{}"
_TABLES = ("data", "covariance", "robust_covariance")
_PLAIN = ("method", "priors", "notes", "doubts", "complete", "seed", "details")
# Any other group, or the posterior of a user's own PyMC model, may hold something of each case.
_NOT_BY_CASE = ("posterior", UNADJUSTED, "sample_stats", "prior")


def save(fit: Fit, path: str | os.PathLike[str], *, data: bool = True) -> Path:
    """Write a fit, with its model and the columns that it used, to one file that ArviZ opens too.

    Parameters
    ----------
    fit : Fit
    path : str or path
        By convention it ends in ``.nc``. If writing fails, an earlier file stays as it was.
    data : bool, default True
        False leaves out the data and all else that is by case or person. The fit still forecasts on new data.

    Returns
    -------
    pathlib.Path
        The file. An interrupted fit does not replace a finished one, but goes beside it as ``NAME.interrupted.nc``.
    """
    check_fit(fit)
    check_option("data", data, (True, False))
    learnt = dict(fit.coding.learnt)
    if not data and BY_CASE in learnt:
        learnt[BY_CASE] = {"labels": labels_by_case(fit.coding)}  # without what it knows of the table's columns
    record = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "model": fit.model.to_dict(),
        "estimates": fit.estimates.to_dict(),
        "statistics": fit.statistics.to_dict(),
        "coding": {"learnt": learnt, "labels": fit.coding.labels, "version": fit.coding.version},
        **{name: getattr(fit, name) for name in _PLAIN},
    }
    tree = fit.idata.copy()
    if not data:
        kept = {name: tree[name].to_dataset() for name in tree.children if name in _NOT_BY_CASE}
        own = {"posterior": tree[PARAMETERS].to_dataset()} if PARAMETERS in tree.children else {}
        tree = xr.DataTree.from_dict(kept | own)
    for name in _TABLES:
        if (table := getattr(fit, name)) is not None and (data or name != "data"):
            tree[_OWN_GROUP.format(name)] = frames.to_dataset(table)
    tree.attrs = {**tree.attrs, _RECORD: json.dumps(record, default=frames.json_value)}
    target = asked = as_path(path)
    if not fit.complete and _is_finished(asked):
        target = asked.with_suffix(f".interrupted{asked.suffix}")
    # A copy: if an error's traceback kept xarray's view of its buffer, collecting it could crash Python 3.12.
    write_atomically(target, bytes(tree.to_netcdf(engine="h5netcdf")), like=asked)
    if target != asked:
        warn(f"{asked} holds a finished fit, which is kept. This one was interrupted, and is in {target}.")
    return target


def _is_finished(path: Path) -> bool:
    try:
        with xr.open_dataset(path, engine="h5netcdf") as root:
            return bool(json.loads(root.attrs[_RECORD])["complete"])
    except Exception:  # there is no file, or it is no fit
        return False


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
    if record["format_version"] == 1 and fit.data is not None:
        _add_joint_variables(fit)
    return fit


def _add_joint_variables(fit: Fit) -> None:
    """Without them, the fit's PyMC model would draw those parameters from their prior."""
    with contextlib.suppress(DataError, ModelError):  # whatever needs the data will say what is wrong with it
        thetas = fit.stored_thetas(fit.problem).reshape(*fit.draws.shape[:2], -1)
        fit.idata["posterior"] = fit.idata["posterior"].to_dataset().assign(joint_variables(fit.problem, thetas))
