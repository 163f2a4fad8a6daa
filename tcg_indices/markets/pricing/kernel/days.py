"""One day after another: learn from the day's sales, then quote the atoms that were asked for."""

from math import nan
from typing import Any

from tcg_indices.markets.pricing.kernel import level, other_grades, quotes
from tcg_indices.markets.pricing.kernel.compiling import entry, part
from tcg_indices.markets.pricing.kernel.trend import follow, open_day, trend
from tcg_indices.markets.pricing.methods import MIN_SALES, Method
from tcg_indices.markets.pricing.records import NO_BASIS, NONE, Arrays, Records


@entry
def walk(
    known: Arrays,
    method: Method,
    days: tuple[int, int, int],
    sales: Records,
    forecasts: Records,
    asked: Records,
    rows: Records,
    scratch: tuple[Records, Any],
) -> int:
    """Fill `rows` with quotes, and return their number.

    `days` are the one whose close is `known`, and the first and the last to quote. Each sale's
    place in `forecasts` gets its whole grade's quote of the day before.
    """
    closed, first, last = days
    start = end = count = 0
    for day in range(closed, last + 1):
        while end < len(sales) and sales[end].day == day:
            end += 1
        if day > closed:
            today = sales[start:end]
            _compare(known, today, forecasts[start:end])
            for market in known.markets:
                if market.is_open:
                    open_day(market, known.walks, day, method)
            _screen(known, today, method)
            follow(today, known.atoms, known.walks, known.markets, method)
            _add_evidence(known, today, scratch[1])
            _find_levels(known, today, method, scratch)
        if day >= first:
            count += _quote(known, day, asked, rows[count:])
        start = end
    return count


@part
def _quote(known: Arrays, day: int, asked: Records, rows: Records) -> int:
    count = 0
    for number in range(len(asked)):
        one, row = asked[number], rows[count]
        market = known.markets[one.market]
        sales = 0 if one.atom == NONE else known.atoms[one.atom].sales
        if sales and quotes.has_value(known.atoms[one.atom], day):
            quotes.value(row, known.atoms[one.atom], known.walks, market, day)
        elif sales >= one.sales_to_estimate:
            implied = other_grades.implied(known, one.card, one.whole_grade, day)
            quotes.estimate(row, implied, one.atom, one.whole_grade, known, market, day)
        else:
            continue
        row.day, row.asked = day, number
        count += row.basis != NO_BASIS
    return count


@part
def _compare(known: Arrays, today: Records, forecasts: Records) -> None:
    """Set each sale beside the quote of the day before, and learn how far off such quotes are."""
    for number in range(len(today)):
        sale, quote = today[number], forecasts[number]
        whole = known.atoms[sale.atom].whole
        atom, eve = known.atoms[whole], sale.day - 1
        market = known.markets[atom.market]
        implied = other_grades.implied(known, atom.card, atom.whole_grade, eve)
        if quotes.has_value(atom, eve):
            quotes.value(quote, atom, known.walks, market, eve)
        else:
            quotes.estimate(quote, implied, whole, atom.whole_grade, known, market, eve)
        sale.over_implied = sale.price - implied[0] if implied[1] else 0.0
        sale.implied_weight = implied[1]
        if atom.sales >= MIN_SALES:
            sale.over_value = sale.price - (atom.level + trend(atom, known.walks))
            atom.last_surprise, atom.surprised_on = sale.over_value, sale.day
    for number in range(len(today)):
        sale, atom = today[number], known.atoms[today[number].atom]
        market = known.markets[atom.market]
        if not market.is_open:
            market.is_open, market.walk = True, atom.walks[0]
        market.last_sold = sale.day
        if atom.whole == sale.atom and forecasts[number].basis != NO_BASIS:
            quotes.calibrate(market, forecasts[number], sale.price)


@part
def _screen(known: Arrays, today: Records, method: Method) -> None:
    """Decide which sales are doubted, and learn the steps between grades from the others."""
    for sale in today:
        whole = known.atoms[sale.atom].whole
        atom = known.atoms[whole]
        sale.is_doubted = other_grades.is_doubted(known, atom, sale, method.doubted_beyond)
        if sale.implied_weight and whole == sale.atom and not sale.is_doubted:
            other_grades.learn_steps(known, atom, sale)


@part
def _add_evidence(known: Arrays, today: Records, ordered: Any) -> None:
    """A half grade counts for itself, and for the grade below less its going premium."""
    for sale in today:
        atom = known.atoms[sale.atom]
        whole = known.atoms[atom.whole]
        price = sale.price - trend(atom, known.walks)
        if atom.whole != sale.atom:
            grade = known.grades[atom.grader, atom.whole_grade]
            observed = nan if sale.is_doubted else price - whole.last_whole_price
            # A half grade needs one sale that is believed, to have a level at all.
            is_doubted = sale.is_doubted and atom.sales > 0
            level.add_evidence(known.evidence, sale.evidence + 1, atom, sale.day, price, is_doubted)
            price -= level.half_grade_premium(grade, observed, ordered)
        elif not sale.is_doubted:
            atom.last_whole_price = price
        level.add_evidence(known.evidence, sale.evidence, whole, sale.day, price, sale.is_doubted)


@part
def _find_levels(
    known: Arrays, today: Records, method: Method, scratch: tuple[Records, Any]
) -> None:
    for sale in today:
        for number in (sale.atom, known.atoms[sale.atom].whole):
            atom = known.atoms[number]
            if atom.is_due:
                level.find_level(atom, known.evidence, method, *scratch)
                atom.level, atom.is_due = atom.own_level, False
    for sale in today:
        atom = known.atoms[known.atoms[sale.atom].whole]
        if not sale.is_doubted:
            price, weight = other_grades.implied(known, atom.card, atom.whole_grade, sale.day)
            if weight:
                gap = price - trend(atom, known.walks) - atom.own_level
                other_grades.lean(atom, gap, weight, method.leaning)
