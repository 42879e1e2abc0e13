"""Run the calibration studies on one core: ``python -m tests.calibration [NAME ...]``."""

import argparse
import json
import sys
import time
from dataclasses import asdict
from pathlib import Path

from threadpoolctl import threadpool_limits

from tests.calibration import amounts, choices, demands
from tests.calibration.replication import Result, calibrate
from tests.calibration.summary import figure, table

STUDIES = {
    study.__name__: study
    for study in (
        amounts.mdcev,
        amounts.mdcev_by_nuts,
        amounts.omdcev,
        choices.nested,
        choices.latent_class,
        choices.missing,
        choices.random_coefficients,
        choices.probit,
        demands.discrete_continuous,
        demands.dubin_mcfadden,
        choices.dynamic,
        amounts.caps_as_interior,
        amounts.unordered_clocks,
    )
}

parser = argparse.ArgumentParser(prog="python -m tests.calibration", description=__doc__)
parser.add_argument("names", nargs="*", choices=STUDIES, metavar="NAME", help=f"by default all: {', '.join(STUDIES)}")
parser.add_argument("--replications", type=int, default=200)
parser.add_argument("--out", type=Path, default=Path("bayeschoice-calibration"), help="for the ranks and the figure")
arguments = parser.parse_args()
arguments.out.mkdir(parents=True, exist_ok=True)
paths = {name: arguments.out / f"{name}.json" for name in STUDIES}

as_expected = True
for name in arguments.names or STUDIES:
    began = time.process_time()
    with threadpool_limits(1):
        result = calibrate(name, STUDIES[name](), arguments.replications)
    paths[name].write_text(json.dumps(asdict(result)))
    as_expected &= result.uniform != result.wrong
    print(f"{name}: p = {result.p_values.min():.2g}, in {time.process_time() - began:.0f} CPU seconds", flush=True)

saved = {name: Result(**json.loads(path.read_text())) for name, path in paths.items() if path.exists()}
print(table(saved))
figure(saved).savefig(arguments.out / "calibration.png", dpi=90)
sys.exit(not as_expected)
