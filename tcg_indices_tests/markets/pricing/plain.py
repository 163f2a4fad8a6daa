"""The fair-value methods in plain Python, as docs/fair-value.md states them.

It shares only the table of methods with the compiled kernel. Its other numbers are written out, so
that a change to one there shows as a difference here. Prices are in logs, and days are ordinals.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from math import exp, floor, inf, log, log10, sqrt
from statistics import median, median_high, median_low

from tcg_indices.markets.pricing.methods import WALKS

FIXED_PRICES = {"Buy It Now": 0.2, "Best Offer": 0.15}


def clip(number, least, most):
    return max(min(number, most), least)


def biweight(distance):
    return max(1 - distance**2, 0) ** 2


def dearness(price):
    return clip(price - 4, -1, 4)


@dataclass
class Walk:
    level: float = 0
    variance: float = inf
    clock: float = 0


@dataclass
class Step:
    size: float
    variance: float = inf
    day: int = 0


@dataclass
class Evidence:
    day: int
    price: float
    is_doubted: bool


@dataclass(eq=False)
class Atom:
    card: tuple
    grade: float
    shared: dict
    first_price: float
    own: Walk = field(default_factory=Walk)
    evidence: list = field(default_factory=list)
    is_seen: bool = False
    is_confirmed: bool = False
    own_level: float = 0
    level: float = 0
    support: float = 0
    spread: float = 0
    noise: float = 0
    last_believed: int = 0
    last_trend: float = 0
    last_whole_price: float | None = None
    last_typed: tuple | None = None
    last_surprise: tuple = (0, 0)
    doubted_days: list = field(default_factory=list)

    @property
    def trend(self):
        return sum(walk.level for walk in self.shared.values())

    @property
    def value(self):
        return self.level + self.trend

    def has_value(self, day):
        return len(self.evidence) >= 3 and day - self.evidence[-1].day <= 3 * 365


@dataclass(eq=False)
class Sale:
    atom: Atom
    whole: Atom
    sale_type: str | None
    paid: float
    price: float
    over_value: float = 0
    over_implied: float = 0
    implied_weight: float = 0
    is_doubted: bool = False


class Market:
    """One set's graded cards, or its raw ones."""

    def __init__(self, method, printings, top_grade):
        self.method, self.printings, self.top_grade = method, printings, top_grade
        self.walks, self.cards = defaultdict(Walk), defaultdict(dict)
        self.steps = defaultdict(
            lambda: {n: Step({8: 0.35, 9: 0.55, 10: 1.1}.get(n, 0.25)) for n in range(2, 11)}
        )
        self.half_premiums = defaultdict(list)
        #: By type of sale, and for the slope: the premium and its variance.
        self.premiums = None
        self.widening = {"sales": 0, "estimate": 0}
        self.last_sold, self.pace = None, 1
        self.clock = self.parts_clock = self.slope = self.last_level = 0
        self.surprise = self.surprise_squared = 0

    def learn(self, day, rows):
        """Take in one day's sales."""
        sales = [self.admit(**row) for row in rows]
        if self.method.prices_auctions:
            self.take_off_premiums(day, sales)
        self.compare(day, sales)
        self.last_sold = day if sales else self.last_sold
        if self.last_sold is not None:
            self.open_day(day)
        for sale in sales:
            sale.is_doubted = self.is_doubted(day, sale)
            if sale.implied_weight and sale.atom is sale.whole and not sale.is_doubted:
                self.learn_steps(day, sale)
        self.follow(day, sales)
        for atom in {atom for sale in sales for atom in self.add_evidence(day, sale)}:
            self.find_level(day, atom)
        for sale in sales:
            if not sale.is_doubted:
                self.lean(day, sale.whole)

    def admit(self, printing_id, grader, grade, price, sale_type, **_):
        card = self.cards[printing_id, grader]
        for one in (floor(grade), grade):
            if one not in card:
                first = card[floor(grade)].first_price if one % 1 else price
                facts = self.printings[printing_id] | {
                    "is_raw": grader == "RAW",
                    "grader": grader,
                    "grade_band": floor(grade) if grader == "RAW" else max(floor(grade), 6),
                    "price_tier": floor(2 * log10(first)),
                }
                shared = {
                    name: self.walks[name, *(facts[column] for column in columns)]
                    for name, columns in WALKS.items()
                    if name != "own"
                }
                card[one] = Atom((printing_id, grader), one, shared, first)
                self.set_walk = shared["set"]
        return Sale(card[grade], card[floor(grade)], sale_type, log(price), log(price))

    # Types of sale

    def premium(self, sale_type, price):
        return self.premiums[sale_type][0] + self.premiums["slope"][0] * dearness(price)

    def take_off_premiums(self, day, sales):
        for sale in (sale for sale in sales if sale.sale_type):
            if sale.sale_type == "Auction" and not self.premiums:
                self.premiums = {name: [usual, 0.0075] for name, usual in FIXED_PRICES.items()}
                self.premiums["slope"] = [0, 0.0005]
            paid, before = sale.paid - sale.atom.trend, sale.atom.last_typed
            sale.atom.last_typed = sale.sale_type, day, paid
            if before and [before[0], sale.sale_type].count("Auction") == 1:
                rise = paid - before[2]
                pair = (before[0], -rise) if sale.sale_type == "Auction" else (sale.sale_type, rise)
                self.learn_premium(*pair, sale.paid - rise / 2, day - before[1])
        for sale in sales:
            if self.premiums and sale.sale_type in FIXED_PRICES:
                sale.price -= self.premium(sale.sale_type, sale.paid)

    def learn_premium(self, sale_type, premium, price, days):
        miss = clip(premium - self.premium(sale_type, price), -0.5, 0.5)
        self.premiums[sale_type][1] += 1e-6
        terms = [(self.premiums[sale_type], 1), (self.premiums["slope"], dearness(price))]
        variance = 0.15 + 3e-4 * days + sum(x * x * state[1] for state, x in terms)
        for state, x in terms:
            gain = x * state[1] / variance
            state[:] = state[0] + gain * miss, state[1] * (1 - gain * x)

    # The trend

    def open_day(self, day):
        self.slope += 0.03 * (self.set_walk.level - self.last_level - self.slope)
        self.last_level = self.set_walk.level
        if day - self.last_sold <= 14:
            self.set_walk.level += self.method.momentum * self.slope
        one_sidedness = self.surprise**2 / (self.surprise_squared + 1e-6)
        unrest = max(one_sidedness - 0.6, 0) + (1000 * self.slope) ** 2
        self.pace = min(1 + 4 * unrest, self.method.fastest_pace)
        self.parts_pace = 1 + self.method.parts_pace * (self.pace - 1)
        self.clock += self.pace
        self.parts_clock += self.parts_pace
        self.surprise *= 0.975
        self.surprise_squared *= 0.975**2

    def age(self, day, name, walk):
        drift = dict(zip(WALKS, self.method.drift, strict=True))[name]
        clock, ceiling = {"own": (day, 1), "set": (self.clock, drift * 60 * self.pace)}.get(
            name, (self.parts_clock, drift * self.method.parts_quiet_days * self.parts_pace)
        )
        walk.variance, walk.clock = (
            min(walk.variance + drift * (clock - walk.clock), ceiling),
            clock,
        )

    def follow(self, day, sales):
        method, walks, sales_in = self.method, {}, defaultdict(list)
        for sale in sales:
            walks[sale] = sale.atom.shared | {"own": sale.atom.own}
            for name, walk in walks[sale].items():
                self.age(day, name, walk)
                sales_in[id(walk)].append(sale)
        surprises, trusts, gains = {}, {}, {}
        for sale in sales:
            atom, expected = sale.atom, sale.atom.trend + sale.atom.own.level
            surprise, trust = sale.price - expected, 0
            if atom.is_seen and not sale.is_doubted:
                wild = min(method.wild_surprise, method.wild_spreads * atom.spread)
                trust = biweight(surprise / wild)
            noise = method.sale_variance * exp(
                method.sale_variance_by_dearness * dearness(expected)
            )
            shared = sum(walk.variance * len(sales_in[id(walk)]) for walk in walks[sale].values())
            shared += method.day_variance * (len(sales) - 1)
            surprises[sale], trusts[sale] = surprise, trust
            gains[sale] = trust / (noise + trust * shared)
            weighted = surprise * trust / (noise + trust * atom.own.variance)
            self.surprise += weighted
            self.surprise_squared += weighted**2
        for walk in {id(walk): walk for own in walks.values() for walk in own.values()}.values():
            own = sales_in[id(walk)]
            walk.level += walk.variance * sum(gains[sale] * surprises[sale] for sale in own)
            walk.variance *= 1 - walk.variance * sum(gains[sale] for sale in own)
        was_confirmed = {sale: sale.atom.is_confirmed for sale in sales}
        for sale in (sale for sale in sales if not sale.is_doubted):
            atom = sale.atom
            atom.is_seen, atom.is_confirmed = True, trusts[sale] > method.least_trust
            if not (atom.is_confirmed or was_confirmed[sale]):
                atom.own.level, atom.own.variance = (
                    sale.price - atom.trend,
                    3 * method.sale_variance,
                )

    # The level

    def half_premium(self, card, grade):
        seen = [one for one in self.half_premiums[card[1], floor(grade)][-51:] if one is not None]
        return median(seen) if len(seen) >= 5 else log(1.2)

    def add_evidence(self, day, sale):
        """Yield the atoms that the sale is believed for."""
        atom, whole, price = sale.atom, sale.whole, sale.price - sale.atom.trend
        if atom is not whole:
            atom.evidence.append(Evidence(day, price, sale.is_doubted and bool(atom.evidence)))
            if not atom.evidence[-1].is_doubted:
                yield atom
            is_known = not sale.is_doubted and whole.last_whole_price is not None
            observed = price - whole.last_whole_price if is_known else None
            self.half_premiums[atom.card[1], whole.grade].append(observed)
            price -= self.half_premium(atom.card, atom.grade)
        elif not sale.is_doubted:
            atom.last_whole_price = price
        whole.evidence.append(Evidence(day, price, sale.is_doubted))
        if not sale.is_doubted:
            yield whole

    def find_level(self, day, atom):
        method, atom.last_believed, atom.last_trend = self.method, day, atom.trend
        believed = [sale for sale in reversed(atom.evidence) if not sale.is_doubted][:30]
        prices = [sale.price for sale in believed]
        dear = dearness(atom.own_level + atom.trend)
        memory = method.memory_days * exp(method.memory_by_dearness * dear)
        weights = [
            exp(-sqrt(k * (day - sale.day) / memory) - method.fading_per_sale * k)
            for k, sale in enumerate(believed)
        ]
        level = median_low(prices[:7])
        deviation = median_high(abs(price - level) for price in prices[:7])
        reach = min(0.6 + 8 * deviation, method.longest_reach)
        for _ in range(2):
            kept = [w * biweight((p - level) / reach) for p, w in zip(prices, weights, strict=True)]
            level = sum(k * p for k, p in zip(kept, prices, strict=True)) / sum(kept)

        run = 0
        while (
            run < len(prices)
            and kept[run] < weights[run] / 4
            and (prices[run] - level) * (prices[0] - level) >= 0
        ):
            run += 1
        if run > 1:
            pull = sum(weights[k] * (prices[k] - level) for k in range(run))
            level += method.heeding * pull / (sum(weights[:run]) + sum(kept[run:]))

        distance = sum(
            w * min(abs(p - level), log(2)) for p, w in zip(prices, weights, strict=True)
        )
        atom.own_level = atom.level = level
        atom.support, atom.noise = sum(kept), distance / sum(weights)
        atom.spread = (distance + 0.25) / (sum(weights) + 1)

    # The card's other grades

    def others(self, card, grade, day):
        """Return the card's other whole grades that have a level, each with its weight."""
        return {
            other: 1 / (0.06 / other.support + 0.03 * abs(grade - other.grade) + 0.3 * years)
            for other in self.cards[card].values()
            if other.support and other.grade != grade and not other.grade % 1
            for years in [(day - other.last_believed) / 365]
        }

    def implied(self, card, grade, day):
        def height(top):
            return sum(step.size for n, step in self.steps[card[1]].items() if n <= top)

        weights = self.others(card, grade, day)
        total = sum(
            weight * (other.own_level + other.trend + height(grade) - height(other.grade))
            for other, weight in weights.items()
        )
        return total / (sum(weights.values()) or 1), sum(weights.values())

    def learn_steps(self, day, sale):
        atom, shares = sale.atom, {}
        weights, steps = self.others(atom.card, atom.grade, day - 1), self.steps[atom.card[1]]
        for n, step in steps.items():
            below = sum(w for other, w in weights.items() if other.grade < n) / sale.implied_weight
            shares[n] = below if n <= atom.grade else below - 1
            step.variance, step.day = min(step.variance + 1e-4 * (day - step.day), 0.05), day
        variance = 0.3 + 1 / sale.implied_weight
        variance += sum(shares[n] ** 2 * step.variance for n, step in steps.items())
        for n, step in steps.items():
            gain = shares[n] * step.variance / variance
            step.size += gain * clip(sale.over_implied, -1, 1)
            step.variance *= 1 - gain * shares[n]

    def lean(self, day, atom):
        price, weight = self.implied(atom.card, atom.grade, day)
        if weight:
            own = atom.own_level + atom.trend
            leaning = self.method.leaning * exp(self.method.leaning_by_dearness * dearness(own))
            variance = leaning * atom.noise**2 / atom.support
            share = variance / (variance + 1 / weight + 0.1)
            atom.level = atom.own_level + share * clip(price - own, -0.6, 0.6)

    def is_doubted(self, day, sale):
        atom, surprise, miss = sale.whole, sale.over_value, sale.over_implied
        limit = (
            self.method.doubted_beyond + 2 * atom.spread + 0.3 * (day - atom.last_believed) / 365
        )
        limit += self.method.doubt_per_move * abs(atom.trend - atom.last_trend)
        if not (min(surprise, miss) > limit or max(surprise, miss) < -limit):
            atom.doubted_days = []
            return False
        atom.doubted_days.append(day)
        count, days = len(atom.doubted_days), day - atom.doubted_days[0]
        others = self.others(atom.card, atom.grade, day)
        has_witness = any(
            day - other.last_surprise[0] < 30 and other.last_surprise[1] / surprise > 0.5
            for other in others
        )
        is_in_order = not any(
            (sale.price - other.value) * surprise > 0 and (other.grade - atom.grade) * surprise > 0
            for other in others
        )
        has_lasted = (count >= 3 and days >= 90) or (count >= 5 and days >= 14 and is_in_order)
        if not (has_witness or has_lasted):
            return True
        for evidence in reversed(atom.evidence):
            if not evidence.is_doubted:
                break
            evidence.is_doubted = False
        return False

    # Quotes

    def compare(self, day, sales):
        """Set the sales beside the quotes of the day before, and correct the ranges."""
        quotes = [self.quote(sale.whole.card, sale.whole.grade, day - 1) for sale in sales]
        for sale, quote in zip(sales, quotes, strict=True):
            atom = sale.whole
            implied, sale.implied_weight = self.implied(atom.card, atom.grade, day - 1)
            sale.over_implied = sale.price - implied if sale.implied_weight else 0
            if len(atom.evidence) >= 3:
                sale.over_value = sale.price - atom.value
                atom.last_surprise = day, sale.over_value
            if quote and sale.atom is atom:
                basis, price, _, width = quote
                speed = {"sales": 0.01, "estimate": 0.02}[basis]
                change = speed * ((abs(sale.paid - price) > width) - 0.2)
                self.widening[basis] = clip(self.widening[basis] + change, -1.5, 1)

    def quote(self, card, grade, day):
        """Return the basis, price, confidence and width, or None if the card has never sold."""
        atom = self.cards[card].get(grade)
        if not (atom and atom.has_value(day)):
            return self.estimate(card, grade, day)
        years, s = (day - atom.last_believed) / 365, atom.spread / 0.25
        confidence = 100 / (1 + (1 + s**2) / atom.support + s**2 / 5 + years)
        width = atom.spread**0.45 * (1 + years) ** 0.38 * self.pace**0.04
        width *= exp(-0.53 + 0.5 / max(atom.support, 1) + 0.18 * clip(4 - atom.value, 0, 3))
        return "sales", atom.value, confidence, width * exp(self.widening["sales"])

    def price_of_whole_grade(self, card, grade, day):
        price, weight = self.implied(card, grade, day)
        weight, atom = weight / (1 + 0.1 * weight), self.cards[card].get(grade)
        if not (atom and atom.support):
            return price, weight
        own = 1 / (0.2 / atom.support + 0.2 * (day - atom.last_believed) / 365)
        own_price = atom.own_level + atom.trend
        share = own * exp(self.method.own_sales_by_dearness * dearness(own_price))
        mean = (weight * price + share * own_price) / (weight + share)
        return atom.value if atom.has_value(day) else mean, weight + own

    def estimate(self, card, grade, day):
        price, weight = self.price_of_whole_grade(card, floor(grade), day)
        if not weight:
            return None
        price += max(self.half_premium(card, grade), 0) if grade % 1 else 0
        higher = range(floor(grade) + 1, self.top_grade + 1)
        ceilings = [self.price_of_whole_grade(card, other, day)[0] for other in higher]
        ceilings += [
            a.value for a in self.cards[card].values() if a.grade > grade and a.has_value(day)
        ]
        price = min([price, *ceilings])
        width = exp(-0.15 + 0.15 * min(abs(price - 4), 3) + 0.2 * (grade == 10)) / weight**0.28
        return "estimate", price, 100 / (3 + 10 / weight), width * exp(self.widening["estimate"])
