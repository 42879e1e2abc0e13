"""The allocation that maximises utility within the budget and the bounds.

With mu = 1 / lambda, good k is consumed once mu passes p_k / psi_k, and then takes

    min(hi_k, lo_k + gamma_k ((mu psi_k / p_k)^(1 / (1 - alpha_k)) - 1)),    t_0 = (mu psi_0)^(1 / (1 - alpha_0))

Spending rises with mu, and jumps by p_k lo_k where a good enters. The solver walks through the points at which goods
enter or reach their caps until the budget is spent, and solves the last stretch.
"""

from typing import NamedTuple

import numpy as np

from bayeschoice.numerics.compiled import Array, inlined, kernel, stage, vector_exp

NO_OUTSIDE, CURVED_OUTSIDE, LINEAR_OUTSIDE = range(3)

# Rows of one case's table, which has a column for each good and a last one for the outside good.
_WORTH, _PRICE, _LO, _HI, _GAMMA, _ALPHA, _RULE, _STATE, _EVENT, _AMOUNT, _BEST = range(11)
_FREE, _LEFT_OUT, _HELD_IN = 0.0, 1.0, 2.0  # rules
_OUT, _AT_MINIMUM, _RISING, _AT_CAP = 0.0, 1.0, 2.0, 3.0  # states
_SOLVED, _INFEASIBLE = -1, -2  # or else the good that is short of its minimum


class Constraints(NamedTuple):
    """What each case may buy. ``price``, ``minimum`` and ``maximum`` may have a single column."""

    available: Array
    price: Array
    minimum: Array
    maximum: Array
    budget: Array  # infinite for a linear outside good that has none
    outside: int


class Preferences(NamedTuple):
    """One draw. ``log_psi`` and ``alpha`` end with the outside good's; ``gamma`` may have a single column."""

    log_psi: Array
    gamma: Array
    alpha: Array


@kernel
def allocate(constraints: Constraints, tastes: Preferences, honour_minimums: bool) -> tuple[Array, Array]:
    """The amounts, the outside good's last, and the cases that honouring the minimums moved."""
    amounts, moved = np.empty(tastes.log_psi.shape), np.zeros(constraints.budget.size)
    psi, table, branches = _psi(tastes.log_psi), np.empty((11, len(amounts))), np.empty(len(amounts), np.int64)
    for case in range(moved.size):
        _load(table, constraints, tastes, psi, case)
        short, _ = _solve(table, constraints.budget[case], constraints.outside)
        if honour_minimums and short >= 0:
            moved[case] = _branch(table, branches, constraints.budget[case], constraints.outside, short)
        for good in range(len(amounts)):
            amounts[good, case] = table[_AMOUNT, good]
    return amounts, moved


@kernel
def utilities(constraints: Constraints, tastes: Preferences, amounts: Array) -> Array:
    psi, table, values = _psi(tastes.log_psi), np.empty((11, len(amounts))), np.empty(constraints.budget.size)
    for case in range(values.size):
        _load(table, constraints, tastes, psi, case)
        for good in range(len(amounts)):
            table[_AMOUNT, good] = amounts[good, case]
        values[case] = _utility(table, constraints.outside)
    return values


@kernel
def budgets_for(constraints: Constraints, tastes: Preferences, targets: Array, honour_minimums: bool) -> Array:
    """The least budget with which each case reaches its target utility; infinite if none does.

    Utility rises with the budget at the rate lambda, which gives Newton's steps. It jumps where an honoured minimum
    comes within reach, so bisection takes over if they do not arrive.
    """
    psi, table = _psi(tastes.log_psi), np.empty((11, len(tastes.alpha)))
    branches, budgets = np.empty(len(tastes.alpha), np.int64), np.empty(targets.size)
    for case in range(targets.size):
        budget, low, high = constraints.budget[case], 0.0, np.inf
        for attempt in range(300):
            _load(table, constraints, tastes, psi, case)
            short, mu = _solve(table, budget, constraints.outside)
            if honour_minimums and short >= 0:
                _branch(table, branches, budget, constraints.outside, short)
            gap = targets[case] - _utility(table, constraints.outside)
            reached = abs(gap) <= 1e-14 * abs(targets[case])
            low, high = (budget, high) if gap > 0 and not reached else (low, budget)
            if reached or high - low <= 1e-13 * max(budget, constraints.budget[case]):
                break
            budget += gap * mu
            if attempt > 12 or not low < budget < high:
                budget = (low + high) / 2 if high < np.inf else 2 * low
        budgets[case] = high
    return budgets


@kernel
def _psi(log_psi: Array) -> Array:
    psi = np.empty(log_psi.shape)
    for good in range(len(psi)):
        row, logs = psi[good], log_psi[good]
        for i in range(row.size):
            row[i] = vector_exp(min(max(logs[i], -300.0), 300.0))  # wild prior draws must not overflow
    return psi


@inlined
def _cell(values: Array, good: int, case: int) -> float:
    return values[good, case if values.shape[1] > 1 else 0]


@stage
def _load(table: Array, constraints: Constraints, tastes: Preferences, psi: Array, case: int) -> None:
    last = len(psi) - 1
    for good in range(last):
        table[_PRICE, good] = price = _cell(constraints.price, good, case)
        table[_WORTH, good] = psi[good, case] / price
        table[_LO, good], table[_HI, good] = (
            _cell(constraints.minimum, good, case),
            _cell(constraints.maximum, good, case),
        )
        table[_GAMMA, good], table[_ALPHA, good] = _cell(tastes.gamma, good, case), tastes.alpha[good]
        table[_RULE, good] = _FREE if constraints.available[good, case] else _LEFT_OUT
    table[_WORTH, last], table[_ALPHA, last] = psi[last, case], tastes.alpha[last]
    table[_PRICE, last] = table[_GAMMA, last] = table[_LO, last] = 1.0  # with these, a good's formula gives t_0


@inlined
def _growth(table: Array, good: int, mu: float) -> float:
    """(x + gamma) / gamma for a good that is rising; t_0 for the outside good."""
    ratio, alpha = mu * table[_WORTH, good], table[_ALPHA, good]
    return ratio if alpha == 0 else ratio ** (1 / (1 - alpha))


@inlined
def _spending(table: Array, mu: float) -> tuple[float, float]:
    """In the present states: the part that mu does not move, and the rest."""
    settled = rising = 0.0
    for good in range(table.shape[1]):
        state, price = table[_STATE, good], table[_PRICE, good]
        if state == _RISING:
            settled += price * (table[_LO, good] - table[_GAMMA, good])
            rising += price * table[_GAMMA, good] * _growth(table, good, mu)
        elif state != _OUT:
            settled += price * (table[_HI, good] if state == _AT_CAP else table[_LO, good])
    return settled, rising


@stage
def _solve(table: Array, budget: float, outside: int) -> tuple[int, float]:
    """Fill in the amounts under the table's rules. Gives how it ended, and mu."""
    last = table.shape[1] - 1
    committed, curved = 0.0, outside == CURVED_OUTSIDE and table[_ALPHA, last] != 0
    for good in range(last):
        rule = table[_RULE, good]
        table[_STATE, good] = _AT_MINIMUM if rule == _HELD_IN else _OUT
        table[_EVENT, good] = np.inf if rule == _LEFT_OUT else 1 / table[_WORTH, good]
        committed += table[_PRICE, good] * table[_LO, good] if rule == _HELD_IN else 0.0
        curved |= table[_ALPHA, good] != 0
    table[_STATE, last] = _RISING if outside == CURVED_OUTSIDE else _OUT
    table[_EVENT, last] = 1 / table[_WORTH, last] if outside == LINEAR_OUTSIDE else np.inf
    if committed > budget or (committed == budget and outside == CURVED_OUTSIDE):
        return _INFEASIBLE, 0.0
    while True:
        good, mu = 0, table[_EVENT, 0]
        for other in range(1, last + 1):
            good, mu = (other, table[_EVENT, other]) if table[_EVENT, other] < mu else (good, mu)
        settled, rising = _spending(table, mu)
        left = budget - settled - rising
        if rising > 0 and not left > 0:
            mu = _newton(table, budget - settled) if curved else (budget - settled) / _spending(table, 1.0)[1]
            _fill_amounts(table, mu)
            return _SOLVED, mu
        if mu == np.inf:  # every good is at its cap
            _fill_amounts(table, mu)
            return (_SOLVED if left <= 1e-12 * budget else _INFEASIBLE), mu
        if good == last or (table[_STATE, good] == _OUT and left < table[_PRICE, good] * table[_LO, good]):
            _fill_amounts(table, mu)  # the root lies on a jump, and this good takes what is left
            table[_AMOUNT, good] = (left if budget < np.inf else -settled - rising) / table[_PRICE, good]
            return (_SOLVED if good == last or left == 0 else good), mu
        if table[_STATE, good] == _RISING:
            table[_STATE, good], table[_EVENT, good] = _AT_CAP, np.inf
        else:
            room, alpha = 1 + (table[_HI, good] - table[_LO, good]) / table[_GAMMA, good], table[_ALPHA, good]
            table[_STATE, good], table[_EVENT, good] = _RISING, mu * (room if alpha == 0 else room ** (1 - alpha))


@stage
def _newton(table: Array, target: float) -> float:
    """The mu at which the rising goods take ``target``. ln spending is convex in ln mu, so steps from above work."""
    mu = np.inf
    for good in range(table.shape[1]):
        if table[_STATE, good] == _RISING:
            alone = (target / (table[_PRICE, good] * table[_GAMMA, good])) ** (1 - table[_ALPHA, good])
            mu = min(mu, alone / table[_WORTH, good])
    for _ in range(100):
        total = slope = 0.0
        for good in range(table.shape[1]):
            if table[_STATE, good] == _RISING:
                part = table[_PRICE, good] * table[_GAMMA, good] * _growth(table, good, mu)
                total, slope = total + part, slope + part / (1 - table[_ALPHA, good])
        excess = np.log(total / target)
        mu *= np.exp(-excess * total / slope)
        if not abs(excess) > 1e-8:
            break
    return mu


@inlined
def _fill_amounts(table: Array, mu: float) -> None:
    last = table.shape[1] - 1
    for good in range(last):
        state, amount = table[_STATE, good], table[_LO, good]
        if state == _RISING:
            amount = min(amount + table[_GAMMA, good] * max(_growth(table, good, mu) - 1, 0.0), table[_HI, good])
        table[_AMOUNT, good] = 0.0 if state == _OUT else table[_HI, good] if state == _AT_CAP else amount
    table[_AMOUNT, last] = _growth(table, last, mu) if table[_STATE, last] == _RISING else 0.0


@inlined
def _box_cox(x: float, alpha: float) -> float:
    return np.log(x) if alpha == 0 else np.expm1(alpha * np.log(x)) / alpha


@inlined
def _outside_utility(amount: float, alpha: float) -> float:
    """Without Box and Cox's constant, beside which amount^alpha would be lost to rounding in some units."""
    return _box_cox(amount, alpha) if abs(alpha) < 0.01 else amount**alpha / alpha


@stage
def _utility(table: Array, outside: int) -> float:
    """u_k = psi_k (min(t, lo) + gamma_k box_cox(x / gamma_k + 1)), and u_0 = psi_0 box_cox(t_0) up to a constant."""
    last = table.shape[1] - 1
    total, rest = 0.0, table[_AMOUNT, last]
    if outside != NO_OUTSIDE:
        own = rest if outside == LINEAR_OUTSIDE else _outside_utility(rest, table[_ALPHA, last])
        total = table[_WORTH, last] * own
    for good in range(last):
        amount, lo, gamma = table[_AMOUNT, good], table[_LO, good], table[_GAMMA, good]
        if amount > 0:
            above = gamma * _box_cox(max(amount - lo, 0.0) / gamma + 1, table[_ALPHA, good])
            total += table[_WORTH, good] * table[_PRICE, good] * (min(amount, lo) + above)
    return total


@stage
def _branch(table: Array, branches: Array, budget: float, outside: int, short: int) -> bool:
    """Branch and bound: a good that falls short is left out, or held to its minimum, whichever is better.

    If no allocation honours every minimum, the one in the table stays, and the result is False.
    """
    best, depth = -np.inf, 0
    for good in range(table.shape[1]):
        table[_BEST, good] = table[_AMOUNT, good]
    while True:
        value = -np.inf if short == _INFEASIBLE else _utility(table, outside)
        if value > best and short >= 0:
            branches[depth], table[_RULE, short] = short, _LEFT_OUT
            depth += 1
        else:
            if value > best:
                best = value
                for good in range(table.shape[1]):
                    table[_BEST, good] = table[_AMOUNT, good]
            while depth > 0 and table[_RULE, branches[depth - 1]] == _HELD_IN:
                depth -= 1
                table[_RULE, branches[depth]] = _FREE
            if depth == 0:
                break
            table[_RULE, branches[depth - 1]] = _HELD_IN
        short, _ = _solve(table, budget, outside)
    for good in range(table.shape[1]):
        table[_AMOUNT, good] = table[_BEST, good]
    return best > -np.inf
