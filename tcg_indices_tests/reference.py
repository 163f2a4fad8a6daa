"""The card methodology read aloud: one day at a time, in dictionaries, with no engine code."""

import math
from datetime import timedelta

DAY = timedelta(days=1)
IS_SCHEDULED = {
    "monthly": lambda day: (day + DAY).day == 1,
    "weekly": lambda day: day.weekday() == 6,
    "quarterly": lambda day: day.month % 3 == 0 and day.weekday() == 4 and 15 <= day.day <= 21,
}


def capped(sizes, cap):
    positive = [key for key, size in sizes.items() if size > 0]
    if len(positive) * cap < 1:
        return {key: 1 / len(positive) for key in positive}
    weights, at_cap = {key: sizes[key] / sum(sizes.values()) for key in positive}, set()
    while over := {key for key in positive if weights[key] > cap * (1 + 1e-12)}:
        at_cap |= over
        rest = sum(sizes[key] for key in positive if key not in at_cap)
        spare = 1 - cap * len(at_cap)
        weights = {key: cap if key in at_cap else spare * sizes[key] / rest for key in positive}
    return weights


def index_history(tables, atoms, family, horizon):
    """Rows of values, rebalance events, and the members at the horizon."""
    prices = {(row[1:4], row[0]): row[4:] for row in tables["fair_value"].rows()}
    snapshots = sorted(tables["population"].rows())

    def market(day):
        found = {}
        for atom in atoms:
            recent = (prices.get((atom, day - n * DAY)) for n in range(family.carry_days + 1))
            if quote := next(filter(None, recent), None):
                own = [(row[0], row[4]) for row in snapshots if row[1:4] == atom]
                known = [count for at, count in own if at <= day] or [count for _, count in own[:1]]
                found[atom] = (quote[0], known[-1] if known else 0, quote[1])
        return found

    def publishes(held):
        return len(held) >= family.min_constituents and worth(held) > 0

    def worth(held):
        return sum(price * units for price, units in held.values())

    def holding():
        return {a: (p, u * members[a]["factor"]) for a, (p, u) in eligible.items() if a in members}

    def admit(day):
        for atom in eligible:
            members.setdefault(atom, {"since": day, "ineligible": None, "factor": 1.0})
        if family.cap and publishes(eligible):
            sizes = {atom: price * units for atom, (price, units) in eligible.items()}
            ratios = {atom: w / sizes[atom] for atom, w in capped(sizes, family.cap).items()}
            for atom in eligible:
                members[atom]["factor"] = (
                    ratios[atom] / max(ratios.values()) if atom in ratios else 1
                )

    values, events, members = [], [], {}
    level, close, shown, used, previous = None, {}, {}, None, None
    day = tables["fair_value"]["as_of_date"].min()
    while day <= horizon:
        if today := market(day):
            used = day
            eligible = {a: (p, n * math.sqrt(c / 100)) for a, (p, n, c) in today.items() if n > 0}
            for atom, member in members.items():
                member["ineligible"] = None if atom in eligible else member["ineligible"] or day
            if level is None and publishes(eligible):
                admit(day)
            held = holding()
            if publishes(held):
                both = [atom for atom in held if atom in close]
                lower = sum(close[a][1] * close[a][0] for a in both)
                upper = sum(close[a][1] * held[a][0] for a in both)
                adjusted = level is not None and (
                    held.keys() != shown.keys()
                    or not all(math.isclose(held[a][1], shown[a][1], rel_tol=1e-12) for a in held)
                )
                level = 100.0 if level is None else level * (upper / lower if lower else 1)
                values.append((day, level, worth(held) / level, worth(held), len(held), adjusted))
                close = shown = held
        if IS_SCHEDULED[family.cadence](day):
            if level is not None and (previous is None or used > previous):
                before = holding()
                added = set(eligible) - set(members)
                lapsed = {
                    a
                    for a, m in members.items()
                    if previous and (m["ineligible"] or day) <= previous
                }
                for atom in lapsed:
                    del members[atom]
                admit(day)
                divisors = (None, None)
                if values[-1][0] == used:
                    close = holding()
                    divisors = (worth(before) / level, worth(close) / level)
                events.append((day, *divisors, sorted(added), sorted(lapsed)))
            previous = day
        day += DAY
    return values, events, members
