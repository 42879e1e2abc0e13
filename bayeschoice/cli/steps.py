"""What the commands do."""

import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.cli.terminal import INTERRUPTED, say
from bayeschoice.core.fit import Fit
from bayeschoice.data.writing import write_atomically, write_csv
from bayeschoice.errors import Faults
from bayeschoice.forecasting.scenarios import checked_scenarios, in_scenario, scenario_frame
from bayeschoice.storage.model_file import ModelFile, read_model_file

type Flags = Mapping[str, Any]


def list_examples() -> None:
    for name in examples.names():
        say(f"{name:<16}{examples.describe(name)}")


def demo(name: str, out: Path, flags: Flags, quiet: bool) -> None:
    file, note = read_model_file(examples.path(name)), examples.describe(name)
    _prepare(out)
    if not quiet:
        say(note)
    data = examples.data(name)
    write_csv(data, out / "simulated_data.csv", index=False)
    write_atomically(out / "model.toml", file.path.read_bytes())
    _run(file, data, out, flags, quiet, note)


def run(model: Path, data: Path | None, out: Path, flags: Flags, quiet: bool) -> None:
    file = read_model_file(model)
    _run(file, file.read_data(data), out, flags, quiet)


def fit(model: Path, data: Path | None, out: Path, flags: Flags, quiet: bool) -> None:
    file = read_model_file(model)
    _fit(file, file.read_data(data), out, flags, quiet)


def report(saved: Path, out: Path | None, quiet: bool) -> None:
    fitted, target = bc.load(saved), _target(out or saved.parent, "report.html")
    _wrote(bc.report(fitted, target), quiet)


def forecast(saved: Path, model: Path | None, data: Path | None, out: Path | None, flags: Flags, quiet: bool) -> None:
    fitted, target = bc.load(saved), _target(out or saved.parent, "forecast.csv")
    file = ModelFile(saved, fitted.model, {}) if model is None else read_model_file(model)
    frame = file.read_data(data) if data or "path" in file.tables.get("data", {}) else None
    _forecast(fitted, file, frame, target, flags, quiet)


def check(model: Path, data: Path | None) -> None:
    file = read_model_file(model)
    frame, faults = file.read_data(data), Faults()
    with faults.gathering():
        remarks = file.model.check(frame)
    _check_forecast(file, frame, faults)
    for remark in remarks:
        say(f"Note: {remark}")
    say(f"No problems: the {type(file.model).__name__} model suits the {len(frame):,} rows.")


def _check_forecast(file: ModelFile, frame: pd.DataFrame, faults: Faults) -> None:
    """Raise ``faults`` with those of the scenarios, which would otherwise show only after the fit."""
    try:
        baseline = file.model.bind(frame, outcomes=False)
    except (bc.DataError, bc.ModelError):
        return faults.raise_any()  # the fit says what is wrong, and says it with the outcomes' faults
    for name, scenario in checked_scenarios(file.tables.get("scenarios")).items():
        with faults.gathering(), in_scenario(name):
            file.model.bind(scenario_frame(scenario, baseline), baseline.coding, outcomes=False)
    by = file.tables.get("forecast", {}).get("by", [])
    for column in [by] if isinstance(by, str) else by:
        with faults.gathering():
            baseline.cases.column(column)
    return faults.raise_any()


def _run(file: ModelFile, frame: pd.DataFrame, out: Path, flags: Flags, quiet: bool, note: str | None = None) -> None:
    _check_forecast(file, frame, Faults())
    fitted = _fit(file, frame, out, flags, quiet)
    results = [_forecast(fitted, file, frame, out / "forecast.csv", {}, quiet)]
    for name in ("validate", "bound_sensitivity"):
        if name in file.tables:
            keywords = {"seed": fitted.seed, "progress": not quiet} | file.tables[name]
            results.append(getattr(bc, name)(file.model, frame, **keywords))
            _wrote(write_csv(results[-1].summary(), out / f"{name.replace('validate', 'validation')}.csv"), quiet)
    title = f"{file.path.stem}: {type(file.model).__name__} model"
    _wrote(bc.report(fitted, out / "report.html", *results, title=title, note=note), quiet)


def _fit(file: ModelFile, frame: pd.DataFrame, out: Path, flags: Flags, quiet: bool) -> Fit:
    _prepare(out)
    fitted = file.model.fit(frame, progress=not quiet, **_merged(file.tables.get("sampler", {}), flags))
    bc.save(fitted, out / "fit.nc")
    write_csv(fitted.summary(), out / "summary.csv")
    if not quiet:
        say(fitted)
    _wrote(f"{out / 'fit.nc'} and {out / 'summary.csv'}", quiet)
    if not fitted.complete:
        sys.exit(INTERRUPTED)
    return fitted


def _forecast(fitted: Fit, file: ModelFile, frame: pd.DataFrame | None, target: Path, flags: Flags, quiet: bool) -> Any:
    keywords = {"seed": fitted.seed} | _merged(file.tables.get("forecast", {}), flags)
    result = bc.forecast(fitted, frame, file.tables.get("scenarios"), progress=not quiet, **keywords)
    _wrote(write_csv(result.summary(), target), quiet)
    return result


def _merged(table: Flags, flags: Flags) -> dict[str, Any]:
    return {**table, **{name: value for name, value in flags.items() if value is not None}}


def _target(out: Path, name: str) -> Path:
    target = out if out.suffix == Path(name).suffix else out / name
    _prepare(target.parent)
    return target


def _prepare(folder: Path) -> None:
    """Find out before the work, not after it, that its results cannot be written."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(f"The folder {folder} cannot be written ({error.strerror}). Choose another with --out.") from None


def _wrote(path: object, quiet: bool) -> None:
    if not quiet:
        say(f"Wrote {path}")
