"""Models of real data, unlike the examples. Each is a function of the unit in which amounts are counted."""

import bayeschoice as bc
from tests.reference_data import reference_table

_ACTIVITIES = {"work": "t_a02", "shopping": "t_a04", "leisure": "t_a07", "exercise": "t_a09", "escort": "t_a01"}
_PEOPLE = "asc[alt] + b_weekend[alt] * weekend + b_full[alt] * occ_full_time"


def _days(minutes, rows="t_a10 > 0"):
    """Diaries from Leeds, in units of so many minutes."""
    days = reference_table("time_use.csv").query(rows)
    return days.assign(**{column: days[column] / minutes for column in days if column.startswith("t_a")})


def _trips(dollars, people=600):
    trips = reference_table("recreation.csv").query(f"id <= {people}")
    return trips.assign(price=trips["price"] / dollars, income=trips["income"] / dollars)


def _recreation(dollars, **keywords):
    columns = {"case": "id", "alternative": "alt", "prices": "price"}
    return bc.MDCEV("quant", **{"budget": "income"} | columns | keywords), _trips(dollars)


def _episodes(minutes, episodes, utilities, **keywords):
    diaries = reference_table("atus_episodes.csv").merge(reference_table("atus_persons.csv")).query("person <= 1200")
    keywords = {"budget": 1440 / minutes, "utilities": utilities, "extra_episodes": "merge"} | keywords
    model = bc.OMDCEV("person", "activity", "minutes", episodes, **keywords)
    return model, diaries.assign(minutes=diaries["minutes"] / minutes)


def power_outside(minutes):
    return bc.MDCEV(_ACTIVITIES, 1440 / minutes, _PEOPLE, outside="power"), _days(minutes)


def outside_covariates_and_caps(minutes):
    utilities = {"outside": "b_age * age + b_female * female", "*": "asc[alt] + b_weekend[alt] * weekend"}
    caps = {"work": 600 / minutes, "shopping": "p95"}
    return bc.MDCEV(_ACTIVITIES, 1440 / minutes, utilities, "power", maximum=caps, over_maximum="recode"), _days(
        minutes
    )


def hybrid(minutes):
    return bc.MDCEV(_ACTIVITIES, 1440 / minutes, _PEOPLE, profile="hybrid"), _days(minutes)


def alphas(minutes):
    """The alpha profile's gamma is 1 in the data's unit, unless it is given."""
    return bc.MDCEV(_ACTIVITIES, 1440 / minutes, _PEOPLE, profile="alpha", gamma=30 / minutes), _days(minutes)


def whole_day(minutes):
    """No outside good, and rare activities."""
    goods = {f"a{k}": f"t_a{k:02}" for k in range(1, 13)}
    return bc.MDCEV(goods, None, "asc[alt] + b_female[alt] * female", None, reference="a10"), _days(
        minutes, "budget > 0"
    )


def linear_with_gamma_of_covariates(minutes):
    gamma = "exp(b_gamma[alt] + b_gamma_weekend[alt] * weekend + b_gamma_age * age)"
    return bc.MDCEV(_ACTIVITIES, None, _PEOPLE, "linear", gamma=gamma), _days(minutes)


def few_people(minutes):
    utilities = "asc[alt] + b_weekend[alt] * weekend"
    return bc.MDCEV(_ACTIVITIES, 1440 / minutes, utilities, "power"), _days(minutes).iloc[::14]


def hybrid_with_minimums(minutes):
    keywords = {"profile": "hybrid", "fixed": {"sigma": 1}, "minimum": {"work": "p1"}}
    return bc.MDCEV(_ACTIVITIES, 1440 / minutes, _PEOPLE, "power", **keywords), _days(minutes)


def us_totals(minutes):
    """Sleep and personal care are the outside good."""
    totals = reference_table("atus_episodes.csv").pivot_table("minutes", "person", "activity", "sum", fill_value=0)
    goods = [activity for activity in totals if activity not in ("sleep", "personal_care")]
    people = reference_table("atus_persons.csv").join(totals / minutes, on="person").query("sleep > 0")
    utilities = "asc[alt] + b_age[alt] * age + b_female[alt] * female"
    return bc.MDCEV(goods, 1440 / minutes, utilities, "power"), people.head(1500)


def recreation_power(dollars):
    utilities = {"outside": "b_urban * urban + b_age * ageindex", "*": "asc[alt]"}
    return _recreation(dollars, utilities=utilities, outside="power")


def recreation_hybrid(dollars):
    return _recreation(dollars, utilities="asc[alt] + b_university * university", outside="power", profile="hybrid")


def recreation_alphas(dollars):
    return _recreation(dollars, outside="power", profile="alpha", maximum=120, over_maximum="recode")


def meals(minutes):
    return _episodes(minutes, {"eating": 3}, "asc + b_later * episode + b_age * age + b_partner * partner")


def episode_trend(minutes):
    episodes = {"travel": 4, "shopping": 2, "eating": 3, "sports": 2}
    return _episodes(minutes, episodes, "asc[alt] + b_later[alt] * episode + b_weekend[alt] * weekend")


def episode_constants(minutes):
    episodes = {"shopping": 3, "household": 4, "work": 2, "sports": 2}
    return _episodes(minutes, episodes, {"outside": "b_age * age", "*": "asc[alt, episode]"}, outside="power")


def episodes_in_pairs(minutes):
    episodes = {"travel": 5, "eating": 3, "leisure": 4}
    return _episodes(
        minutes, episodes, "asc[alt, episode] + b_female[alt] * female", maximum="p95", over_maximum="recode"
    )


def first_episode_apart(minutes):
    utilities = "asc[alt] + b_first[alt] * (episode == 1) + b_later * log(episode)"
    return _episodes(minutes, {"travel": 3, "shopping": 3, "household": 4}, utilities, outside="linear", budget=None)


def shared_episode_constants(minutes):
    episodes = {"eating": 3, "household": 4, "leisure": 4, "work": 3}
    return _episodes(minutes, episodes, "asc[alt] + asc_rank[episode]", fixed={"asc_rank[1]": 0})


def slopes_by_episode(minutes):
    utilities = "asc[alt, episode] + b_weekend[alt, episode] * weekend + b_age[alt] * age"
    return _episodes(minutes, {"shopping": 2, "household": 3, "travel": 2}, utilities)


WITH_A_MAXIMUM = [
    power_outside,
    outside_covariates_and_caps,
    hybrid,
    alphas,
    whole_day,
    linear_with_gamma_of_covariates,
    few_people,
    hybrid_with_minimums,
    us_totals,
    recreation_power,
    recreation_hybrid,
    recreation_alphas,
    meals,
]
AT_THE_LIMIT = [  # episodes come in pairs, so the likelihood has no finite maximum
    episode_trend,
    episode_constants,
    episodes_in_pairs,
    first_episode_apart,
    shared_episode_constants,
    slopes_by_episode,
]
