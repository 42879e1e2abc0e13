"""Models unlike the examples, with simulated panels from a solver and a simulator that share nothing with the package.

Each takes a ``unit``, by which its money or distance is multiplied.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

import bayeschoice as bc
from tests.families.dynamic.reference import renewal_matrices, rust_model


class Study(NamedTuple):
    model: bc.DynamicLogit
    data: pd.DataFrame
    truth: dict


def action_values(u, matrices, discount):
    """``u`` is actions by states, or periods by those for a finite horizon. A terminal action's matrix is 0."""
    value, v = np.zeros(u.shape[-1]), np.empty(u.shape)
    if u.ndim == 3:
        for t in reversed(range(len(u))):
            v[t] = u[t] + discount * matrices @ value
            value = logsumexp(v[t], axis=0)
        return v
    for _ in range(100):  # policy iteration
        v = u + discount * matrices @ value
        best = logsumexp(v, axis=0)
        chain = np.einsum("as,ast->st", np.exp(v - best), matrices)
        step = np.linalg.solve(np.eye(len(value)) - discount * chain, best - value)
        if np.abs(best - value).max() < 1e-13 * (1 + np.abs(best).max()):
            return v
        value = value + step
    raise AssertionError("no fixed point")


def run(v, matrices, starts, periods, rng):
    """Each unit takes the best action under Gumbel errors, until one leads nowhere."""
    unit, state, rows = np.arange(len(starts)), np.asarray(starts), []
    for t in range(periods):
        now = (v[t] if v.ndim == 3 else v)[:, state]
        action = (now + rng.gumbel(size=now.shape)).argmax(axis=0)
        rows.append(np.column_stack([unit, np.full(len(unit), t), state, action]))
        below = matrices[action, state].cumsum(axis=1)
        lasts = below[:, -1] > 0.5
        unit, state = unit[lasts], (below[lasts] < rng.random((lasts.sum(), 1))).sum(axis=1)
    table = pd.DataFrame(np.vstack(rows), columns=["unit", "t", "cell", "action"])
    return table.sort_values(["unit", "t"], ignore_index=True)


def fleet(seed, buses=104, months=80):
    """Rust's own size and estimates."""
    matrices, rng = renewal_matrices([0.35, 0.64, 0.01], 90), np.random.default_rng(seed)
    v = action_values(np.array([-0.00263 * np.arange(90), np.full(90, -9.76)]), matrices, 0.9999)
    data = run(v, matrices, np.zeros(buses, dtype=int), months, rng)
    data["increment"] = (data["cell"] - (data["cell"] * (1 - data["action"])).shift()).where(data["t"] > 0)
    data = data.rename(columns={"unit": "bus", "t": "month", "cell": "state", "action": "replaced"})
    return Study(rust_model(period="month"), data, {"b_mileage": 2.63, "b_replace": 9.76})


HEALTH = np.array([[0.85, 0.12, 0.03], [0.1, 0.75, 0.15], [0, 0.15, 0.85]])
RETIREMENT = {"b_wage": 0.02, "b_ill": -0.5, "asc_retire": -1.0, "b_pension": 0.12, "discount": 0.85}


def retirement_values(wage, params=RETIREMENT):
    """From 58 to 69. A pension is paid to those who retire at 65 or later, which the younger see coming."""
    matrices, age = np.array([HEALTH, 0 * HEALTH]), np.arange(58, 70)[:, None]
    work = params["b_wage"] * wage + params["b_ill"] * np.arange(3) + 0 * age
    retire = params["asc_retire"] + params["b_pension"] * 0.5 * wage * (age >= 65) + np.zeros(3)
    return action_values(np.stack([work, retire], axis=1), matrices, params["discount"]), matrices


def retirement(seed, people=1_500, unit=1.0):
    rng, parts = np.random.default_rng(seed), []
    for kind, wage in enumerate([20, 35, 60]):
        part = run(*retirement_values(wage), rng.choice(3, people // 3, p=[0.6, 0.3, 0.1]), 12, rng)
        parts.append(part.assign(unit=part["unit"] + kind * people, wage=wage * unit))
    data = pd.concat(parts, ignore_index=True).rename(columns={"cell": "illness"})
    model = bc.DynamicLogit(
        "action",
        {"work": "b_wage * wage + b_ill * illness", "retire": "asc_retire + b_pension * 0.5 * wage * (age >= 65)"},
        codes={"work": 0, "retire": 1},
        person="unit",
        period="age",
        horizon=range(58, 70),
        state="illness",
        states=3,
        transitions={"work": HEALTH},
        terminal=["retire"],
        discount="estimate",
    )
    return Study(model, data.assign(age=58 + data["t"]), _per(unit, RETIREMENT, "b_wage", "b_pension"))


PRICES = np.array([6.0, 8.0, 10.0, 12.0, 14.0])
ADOPTION = {"asc_buy": 2.5, "asc_lease": -1.0, "b_price": -0.6, "discount": 0.8}


def adoption_values(params=ADOPTION):
    """Solar panels. News of a subsidy says that the price will fall, and changes no utility today."""
    steady, falling = 0.8 * np.eye(5) + 0.2 * np.eye(5, k=1), 0.2 * np.eye(5) + 0.8 * np.eye(5, k=-3)
    steady[-1, -1], falling[:3, 0] = 1.0, falling[:3, 0] + 0.8
    wait = np.einsum("nij,nm->injm", np.array([steady, falling]), [[0.8, 0.2], [0.7, 0.3]]).reshape(10, 10)
    cost, matrices = params["b_price"] * np.repeat(PRICES, 2), np.array([wait, 0 * wait, 0 * wait])
    u = np.array([np.zeros(10), params["asc_buy"] + cost, params["asc_lease"] + 0.3 * cost])
    return action_values(u, matrices, params["discount"]), matrices


def adoption(seed, homes=4_000, unit=1.0):
    rng, (v, matrices) = np.random.default_rng(seed), adoption_values()
    data = run(v, matrices, rng.integers(10, size=homes), 15, rng)
    model = bc.DynamicLogit(
        "action",
        {"wait": 0, "buy": "asc_buy + b_price * price", "lease": "asc_lease + 0.3 * b_price * price"},
        codes={"wait": 0, "buy": 1, "lease": 2},
        person="unit",
        period="t",
        state=["price", "news"],
        states={"price": unit * PRICES, "news": ["none", "subsidy"]},
        transitions={"wait": matrices[0]},
        terminal=["buy", "lease"],
        discount="estimate",
    )
    data = data.assign(price=unit * PRICES[data["cell"] // 2], news=np.array(["none", "subsidy"])[data["cell"] % 2])
    return Study(model, data, _per(unit, ADOPTION, "b_price"))


ENTRY = {"b_fixed": 1.2, "b_demand": 0.03, "b_entry": 3.0}


def entry(seed, firms=150, unit=1.0):
    """Shops open and close as demand wanders. Its moves are counted from the panel."""
    rng, demand = np.random.default_rng(seed), np.linspace(10, 70, 7)
    wander = 0.6 * np.eye(7) + 0.2 * np.eye(7, k=1) + 0.2 * np.eye(7, k=-1) + np.diag([0.2, 0, 0, 0, 0, 0, 0.2])
    matrices = np.array([np.kron([[1, 0], [1, 0]], wander), np.kron([[0, 1], [0, 1]], wander)])
    profit = ENTRY["b_demand"] * np.tile(demand, 2) - ENTRY["b_fixed"] - ENTRY["b_entry"] * np.repeat([1, 0], 7)
    v = action_values(np.array([np.zeros(14), profit]), matrices, 0.95)
    data = run(v, matrices, rng.integers(14, size=firms), 25, rng)
    model = bc.DynamicLogit(
        "action",
        {"closed": 0, "open": "b_demand * demand - b_fixed - b_entry * (1 - was_open)"},
        codes={"closed": 0, "open": 1},
        person="unit",
        period="t",
        state=["was_open", "demand"],
        states={"was_open": 2, "demand": unit * demand},
        transitions="counts",
        discount=0.95,
    )
    data = data.assign(was_open=data["cell"] // 7, demand=unit * demand[data["cell"] % 7])
    return Study(model, data, _per(unit, ENTRY, "b_demand"))


def _per(unit, truth, *labels):
    return truth | {label: truth[label] / unit for label in labels}
