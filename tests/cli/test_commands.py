import json
import socket
import subprocess
import sys
from unittest import mock

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.cli import cluster
from tests.cli.running import run
from tests.forecasting.commuters import LOGIT, PARAMS, TOLL, UTILITIES, commuters, diarists

MODEL = f"""\
family = "Logit"
choice = "mode"
alternatives = ["car", "bus", "rail"]
utilities = "{UTILITIES}"

[data]
path = "trips.csv"

[sampler]
method = "ml"
seed = 1

[scenarios.toll]
cost_car = "cost_car + 2"

[forecast]
draws = 20
money = "cost_{{alt}}"

[optimize]
policy = {{ cost_bus = [2, 7] }}
maximize = "share[bus]"
spend = {{ bus = "7 - cost_bus" }}
budget = 150
draws = 10
"""
TRIPS = LOGIT.simulate(commuters(200), PARAMS, seed=1)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.toml").write_text(MODEL)
    TRIPS.to_csv("trips.csv", index=False)
    return tmp_path


def written(folder):
    return sorted(path.name for path in folder.iterdir())


def test_run_writes_its_four_files_and_they_hold_the_librarys_results(folder):
    assert run("run", "model.toml", "--out", "out", "--quiet") == (0, "", "")
    assert written(folder / "out") == ["fit.nc", "forecast.csv", "report.html", "summary.csv"]
    fit = LOGIT.fit(TRIPS, "ml", seed=1, progress=False)
    assert_allclose(pd.read_csv("out/summary.csv")["mean"], fit.estimates, rtol=1e-6)
    expected = bc.forecast(bc.load("out/fit.nc"), TRIPS, TOLL, draws=20, money="cost_{alt}", seed=1).summary()
    assert_allclose(pd.read_csv("out/forecast.csv")["mean"], expected["mean"], rtol=1e-6)


def test_the_single_steps(folder):
    fitted = run("fit", "model.toml")
    assert (fitted.code, "b_cost" in fitted.out) == (0, True)
    assert run("forecast", "results/fit.nc", "--model", "model.toml", "--by", "region", "--individual").code == 0
    assert set(pd.read_csv("results/forecast.csv")["region"]) == {"east", "north", "west"}
    people = pd.read_parquet("results/individual.parquet")
    assert len(people) == 2 * 20 * 200
    assert_allclose(people.filter(like="share[").sum(axis=1), 1)
    assert run("report", "results/fit.nc", "--out", "page.html").code == 0
    assert "b_cost" in (folder / "page.html").read_text()


def test_repeats_come_from_the_model_file_or_the_command_line(folder):
    fit, people = diarists(10)
    bc.save(fit, "fit.nc")
    people.to_csv("people.csv", index=False)
    (folder / "days.toml").write_text(
        examples.path("time_use").read_text().split("\n[scen")[0] + "\n[forecast]\nrepeats = 3"
    )
    for flags, repeats in ((["--model", "days.toml"], 3), (["--model", "days.toml", "--repeats", "2"], 2)):
        assert run("forecast", "fit.nc", "--data", "people.csv", "--draws", "5", *flags).code == 0
        expected = bc.forecast(fit, people, draws=5, repeats=repeats, seed=fit.seed).summary()
        assert_allclose(pd.read_csv("forecast.csv")[["mean", "chance"]], expected[["mean", "chance"]], atol=1e-6)
    (folder / "model.toml").write_text(MODEL.replace("draws = 20", "repeats = 0"))
    assert "[forecast] repeats" in run("check", "model.toml").err


def test_optimize_solves_the_files_problem_from_data_or_from_a_saved_fit(folder):
    assert run("optimize", "model.toml", "-q").code == 0
    assert {"policy.csv", "gain.csv", "frontier.csv", "policy.html"} <= set(written(folder / "results"))
    problem = {"policy": {"cost_bus": (2, 7)}, "maximize": "share[bus]", "spend": {"bus": "7 - cost_bus"}, "draws": 10}
    best = bc.optimize(bc.load("results/fit.nc"), TRIPS, **problem, budget=150, seed=1, progress=False)
    assert_allclose(pd.read_csv("results/policy.csv")["policy"], best.policy, rtol=1e-6)
    assert "The best policy" in (folder / "results" / "policy.html").read_text()
    refused = run("optimize", "model.toml", "--fit", "results/fit.nc", "--budget", "-1", "--out", "other")
    assert (refused.code, "No policy within the bounds" in refused.err) == (1, True)
    assert written(folder / "other") == []


def test_a_model_file_that_differs_from_the_fit_is_pointed_out(folder):
    run("fit", "model.toml")
    (folder / "model.toml").write_text(MODEL.replace("b_time *", "b_time * 2 *"))
    assert "not that of the saved fit" in run("forecast", "results/fit.nc", "--model", "model.toml").err


def test_demo_lists_the_examples_and_runs_one(folder):
    assert [line.split()[0] for line in run("demo", "--list").out.splitlines()] == examples.names()
    shown = run("demo", "mode_choice", "--method", "ml")
    assert (shown.code, "simulated" in shown.out.lower()) == (0, True)
    out = folder / "bayeschoice-mode_choice"
    assert run("check", out / "model.toml", "--data", out / "simulated_data.csv").out.startswith("No problems")


def test_check_reports_the_problems_of_the_data_and_of_every_table_at_once(folder):
    TRIPS.assign(mode=TRIPS["mode"].mask(TRIPS.index == 3, "tram")).to_csv("trips.csv", index=False)
    faults = {'"ml"': '"mle"', "cost_car =": "cost_cra =", "draws = 20": "by = 'regoin'", "share[bus]": "share[buss]"}
    text = MODEL
    for right, wrong in faults.items():
        text = text.replace(right, wrong)
    (folder / "model.toml").write_text(text)
    found = run("check", "model.toml")
    assert found.code == 1
    assert [word for word in ("5 problems", "tram", "mle", "cost_cra", "regoin", "buss") if word not in found.err] == []


def test_a_mistake_in_a_scenario_stops_run_before_the_fit(folder):
    (folder / "model.toml").write_text(MODEL.replace("cost_car + 2", "cost_car + "))
    found = run("run", "model.toml")
    assert (found.code, "In the scenario 'toll'" in found.err) == (1, True)
    assert not (folder / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run absent.toml", "absent.toml cannot be read"),
        ("run trips.csv", "not valid TOML"),
        ("run model.toml --data absent.csv", "absent.csv"),
        ("run model.toml --data gaps.csv", "'cost_bus' is missing (NaN) in row 4"),
        ("fit model.toml --draws 0", "whole number"),
        ("fit model.toml --method mle", "Did you mean 'ml'"),
        ("forecast absent.nc", "absent.nc"),
        ("report model.toml", "model.toml"),
        ("optimize plain.toml", "no [optimize] table"),
        ("demo time-use", "Did you mean 'time_use'"),
    ],
)
def test_a_mistake_gives_a_message_and_exit_code_1(folder, arguments, message):
    TRIPS.assign(cost_bus=TRIPS.cost_bus.mask(TRIPS.index == 4)).to_csv("gaps.csv", index=False)
    (folder / "plain.toml").write_text(MODEL.partition("[optimize]")[0])
    found = run(*arguments.split())
    assert (found.code, found.err[:7]) == (1, "Error: ")
    assert message in found.err


def test_an_interrupted_forecast_gives_exit_code_130_and_keeps_the_fit(folder, monkeypatch):
    monkeypatch.setattr(bc, "forecast", mock.create_autospec(bc.forecast, side_effect=KeyboardInterrupt))
    assert run("run", "model.toml").code == 130
    assert written(folder / "results") == ["fit.nc", "summary.csv"]


def test_a_wrong_option_gives_exit_code_2():
    assert [run(*words).code for words in (["run"], ["run", "model.toml", "--drwas", "5"], ["fly"])] == [2, 2, 2]


@pytest.mark.parametrize("command", ["run model.toml", "fit model.toml", "optimize model.toml", "demo mode_choice"])
def test_a_folder_that_cannot_be_written_is_found_before_the_fit(command, monkeypatch):
    monkeypatch.setattr(bc.Logit, "fit", lambda *_, **__: pytest.fail("The fit started."))
    found = run(*command.split(), "--out", "trips.csv/results")
    assert (found.code, "cannot be written" in found.err) == (1, True)


def test_a_scheduler_that_does_not_answer_and_a_missing_extra_are_named(monkeypatch):
    run("fit", "model.toml")
    monkeypatch.setattr(cluster, "_SECONDS_TO_CONNECT", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        arguments = ["forecast", "results/fit.nc", "--scheduler", f"tcp://127.0.0.1:{silent.getsockname()[1]}"]
        assert "No Dask scheduler answers" in run(*arguments).err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "bayeschoice[dask]" in run(*arguments).err


def test_a_label_cannot_steer_the_terminal_or_a_spreadsheet(folder):
    TRIPS.assign(region=TRIPS.region.replace({"east": "=1+1"})).to_csv("trips.csv", index=False)
    run("fit", "model.toml")
    run("forecast", "results/fit.nc", "--data", "trips.csv", "--by", "region", "--draws", 2)
    assert "'=1+1" in set(pd.read_csv("results/forecast.csv")["region"])
    (folder / "model.toml").write_text(MODEL.replace('"rail"]', '"\\u001b[2J"]'))
    message = run("check", "model.toml").err
    assert "\\x1b[2J" in message
    assert "\x1b" not in message


def after_command(expression, *arguments):
    """The value of an expression in a fresh process, once it has run a command."""
    script = (
        "import gc, json, sys\nfrom bayeschoice.cli import main\n"
        f"try:\n    main()\nexcept SystemExit as stop:\n    print(json.dumps([stop.code, {expression}]))"
    )
    done = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def test_help_imports_nothing_heavy():
    assert after_command("sorted({'numpy', 'pandas', 'numba', 'pymc', 'rich'} & set(sys.modules))", "--help") == [0, []]


def test_check_compiles_nothing_and_loads_no_sampler():
    kernels = "[k.__name__ for k in gc.get_objects() if type(k).__name__ == 'CPUDispatcher' and k.signatures]"
    loaded = "sorted({'pymc', 'pytensor', 'nutpie', 'dask'} & set(sys.modules))"
    assert after_command(f"{kernels} + {loaded}", "check", "model.toml") == [0, []]
