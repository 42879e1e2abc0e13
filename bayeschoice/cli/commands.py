"""The commands and their options."""

from pathlib import Path
from typing import Annotated

import typer

from bayeschoice.version import __version__

app = typer.Typer(
    help="Bayesian models of what people choose and how much.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ModelPath = Annotated[Path, typer.Argument(metavar="MODEL.toml", help="A model file.")]
FitPath = Annotated[Path, typer.Argument(metavar="FIT.nc", help="A saved fit.")]
Data = Annotated[Path | None, typer.Option(help="The data file, in place of the model file's own.")]
Folder = Annotated[Path, typer.Option(help="The folder for the results.")]
Method = Annotated[str | None, typer.Option(help="posterior (the default), ml, or one of the family's own.")]
Draws = Annotated[int | None, typer.Option(help="Draws for each chain.")]
Tune = Annotated[int | None, typer.Option(help="Tuning steps for each chain.")]
Chains = Annotated[int | None, typer.Option(help="The number of chains.")]
Cores = Annotated[int | None, typer.Option(help="Chains to run at a time.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same result.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"bayeschoice {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def demo(
    name: Annotated[str, typer.Argument(help="The example; see --list.")] = "time_use",
    out: Annotated[Path | None, typer.Option(help="The folder for the results. [default: bayeschoice-NAME]")] = None,
    list_names: Annotated[bool, typer.Option("--list", help="List the examples.")] = False,
    method: Method = None,
    draws: Draws = None,
    seed: Seed = 1,
    quiet: Quiet = False,
) -> None:
    """Run a shipped model on simulated data."""
    from bayeschoice.cli import steps

    if list_names:
        steps.list_examples()
    else:
        steps.demo(name, out or Path(f"bayeschoice-{name}"), {"method": method, "draws": draws, "seed": seed}, quiet)


def _add_fitting_command(name: str, summary: str) -> None:
    @app.command(name, help=summary)
    def command(
        model: ModelPath,
        data: Data = None,
        out: Folder = Path("results"),
        method: Method = None,
        draws: Draws = None,
        tune: Tune = None,
        chains: Chains = None,
        cores: Cores = None,
        seed: Seed = None,
        quiet: Quiet = False,
    ) -> None:
        from bayeschoice.cli import steps

        flags = {"method": method, "draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed}
        getattr(steps, name)(model, data, out, flags, quiet)


_add_fitting_command("run", "Fit, forecast and report: fit.nc, summary.csv, forecast.csv, report.html.")
_add_fitting_command("fit", "Fit a model: fit.nc, summary.csv.")


@app.command()
def report(
    fit: FitPath,
    out: Annotated[Path | None, typer.Option(help="An .html file or a folder. [default: beside the fit]")] = None,
    quiet: Quiet = False,
) -> None:
    """Write the report of a saved fit."""
    from bayeschoice.cli import steps

    steps.report(fit, out, quiet)


@app.command()
def forecast(
    fit: FitPath,
    model: Annotated[Path | None, typer.Option(help="A model file that holds the scenarios.")] = None,
    data: Annotated[Path | None, typer.Option(help="A file or a Parquet folder. [default: the fit's]")] = None,
    out: Annotated[Path | None, typer.Option(help="A .csv file or a folder. [default: beside the fit]")] = None,
    draws: Annotated[int | None, typer.Option(help="The number of posterior draws.")] = None,
    repeats: Annotated[int | None, typer.Option(help="Sets of errors to average for each draw.")] = None,
    by: Annotated[list[str] | None, typer.Option(help="A column to group by.")] = None,
    weight: Annotated[str | None, typer.Option(help="A column of expansion weights.")] = None,
    individual: Annotated[bool, typer.Option("--individual", help="Write every case's result as Parquet.")] = False,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    seed: Seed = None,
    quiet: Quiet = False,
) -> None:
    """Forecast from a saved fit."""
    from bayeschoice.cli import steps

    flags = {"draws": draws, "by": by or None, "weight": weight, "individual": individual or None, "seed": seed}
    steps.forecast(fit, model, data, out, scheduler, flags | {"repeats": repeats}, quiet)


@app.command()
def optimize(
    model: ModelPath,
    data: Data = None,
    fit: Annotated[Path | None, typer.Option(help="A saved fit. [default: fit the model first]")] = None,
    out: Folder = Path("results"),
    budget: Annotated[float | None, typer.Option(help="In place of the model file's own.")] = None,
    method: Method = None,
    cores: Cores = None,
    seed: Seed = None,
    quiet: Quiet = False,
) -> None:
    """Solve a model file's [optimize]: policy.csv, gain.csv, frontier.csv, policy.html."""
    from bayeschoice.cli import steps

    steps.optimize(model, data, fit, out, budget, {"method": method, "cores": cores, "seed": seed}, quiet)


@app.command()
def check(model: ModelPath, data: Data = None) -> None:
    """Report every problem of a model and its data, without sampling."""
    from bayeschoice.cli import steps

    steps.check(model, data)
