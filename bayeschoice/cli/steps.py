"""What the commands do."""

import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.cli.checking import check_tables
from bayeschoice.cli.cluster import connected, spread
from bayeschoice.cli.terminal import INTERRUPTED, say
from bayeschoice.data.writing import write_atomically, write_csv
from bayeschoice.errors import Faults, listing, warn
from bayeschoice.forecasting.partitions import partitions_of
from bayeschoice.forecasting.plan import table_for
from bayeschoice.inference.signals import terminated
from bayeschoice.results.fit import Fit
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


def forecast(
    saved: Path,
    model: Path | None,
    data: Path | None,
    out: Path | None,
    scheduler: str | None,
    flags: Flags,
    quiet: bool,
) -> None:
    fitted, target = bc.load(saved), _target(out or saved.parent, "forecast.csv")
    file = _file_for(fitted, saved, model)
    with connected(scheduler):
        cases = _population(file, data) if _names_data(file, data) else None
        if scheduler is not None:
            cases = spread(table_for(fitted, cases))
        _forecast(fitted, file, cases, target, flags, quiet)


def optimize(
    model: Path, data: Path | None, saved: Path | None, out: Path, budget: float | None, flags: Flags, quiet: bool
) -> None:
    fitted = None if saved is None else bc.load(saved)
    file = read_model_file(model) if fitted is None else _file_for(fitted, model, model)
    if "optimize" not in file.tables:
        raise bc.ModelError(f"{model} has no [optimize] table. Add one, with policy = and maximize = under it.")
    problem = _merged(file.tables["optimize"], {"budget": budget, "seed": flags["seed"]})
    frame = file.read_data(data) if fitted is None or _names_data(file, data) else None
    _prepare(out)
    if fitted is None:
        check_tables(replace(file, tables={"optimize": problem}), frame, Faults())
        fitted = _fit(file, frame, out, flags, quiet)
    keywords: dict[str, Any] = {"seed": fitted.seed} | problem
    best = bc.optimize(fitted, frame, progress=not quiet, **keywords)
    if not quiet:
        say(best)
    _wrote(write_csv(best.policy.to_frame(), out / "policy.csv"), quiet)
    _wrote(write_csv(best.summary(), out / "gain.csv"), quiet)
    if "outlay" in best.draws:
        _wrote(write_csv(best.frontier, out / "frontier.csv"), quiet)
    _wrote(bc.report(fitted, out / "policy.html", best, title=f"{file.path.stem}: the best policy"), quiet)


def check(model: Path, data: Path | None) -> None:
    file = read_model_file(model)
    frame, faults = file.read_data(data), Faults()
    with faults.gathering():
        remarks = file.model.check(frame)
    check_tables(file, frame, faults)
    for remark in remarks:
        say(f"Note: {remark}")
    say(f"No problems: the {type(file.model).__name__} model suits the {len(frame):,} rows.")


def _file_for(fitted: Fit, saved: Path, model: Path | None) -> ModelFile:
    """A saved fit brings its own model. A model file adds its tables."""
    if model is None:
        return ModelFile(saved, fitted.model, {})
    file = read_model_file(model)
    if file.model.to_dict() != fitted.model.to_dict():
        warn(f"The model in {model} is not that of the saved fit. The fit's is used; fit again to use the file's.")
    return file


def _names_data(file: ModelFile, data: Path | None) -> bool:
    return data is not None or "path" in file.tables.get("data", {})


def _population(file: ModelFile, data: Path | None) -> Any:
    partitions = partitions_of(file.data_path(data))
    if partitions is not None and file.reading_options:
        warn(
            f"A Parquet data set is read as it is, without the options {listing(file.reading_options)}.", bc.DataNotice
        )
    return partitions or file.read_data(data)


def _run(file: ModelFile, frame: pd.DataFrame, out: Path, flags: Flags, quiet: bool, note: str | None = None) -> None:
    check_tables(replace(file, tables={n: t for n, t in file.tables.items() if n != "optimize"}), frame, Faults())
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
    try:
        saved = bc.save(fitted, out / "fit.nc")
        summary = write_csv(fitted.summary(), saved.with_name(saved.stem.replace("fit", "summary") + ".csv"))
    except OSError as error:
        rescue = _rescued(fitted)
        with suppress(OSError):  # the output may go to the same full disk
            say(fitted)
        raise OSError(f"{error}. {rescue}") from None
    if not quiet:
        say(fitted)
    _wrote(f"{saved} and {summary}", quiet)
    if not fitted.complete or terminated.is_set():
        sys.exit(INTERRUPTED)
    return fitted


def _rescued(fitted: Fit) -> str:
    """Try the system's temporary folder, which is often on another disk, and say what came of it."""
    with suppress(OSError):
        folder = Path(tempfile.mkdtemp(prefix="bayeschoice-"))
        try:
            return f"The fit is in {bc.save(fitted, folder / 'fit.nc')} instead: move it to a safe place."
        except OSError:
            folder.rmdir()
    return f"The estimates are printed instead. Make room, and fit again with --seed {fitted.seed} to get the same."


def _forecast(fitted: Fit, file: ModelFile, frame: Any, target: Path, flags: Flags, quiet: bool) -> Any:
    keywords: dict[str, Any] = {"seed": fitted.seed} | _merged(file.tables.get("forecast", {}), flags)
    folder = keywords["individual"] = target.with_name("individual.parquet") if keywords.get("individual") else False
    result = bc.forecast(fitted, frame, file.tables.get("scenarios"), progress=not quiet, **keywords)
    _wrote(write_csv(result.summary(), target), quiet)
    if folder:
        _wrote(folder, quiet)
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
