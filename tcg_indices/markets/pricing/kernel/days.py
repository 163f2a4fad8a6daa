"""One day after another: learn from the day's sales, then quote the grades that were asked for."""

from math import nan

from tcg_indices.markets.pricing.kernel import level, other_grades
from tcg_indices.markets.pricing.kernel.compiling import entry, part
from tcg_indices.markets.pricing.kernel.estimates import quote_estimate
from tcg_indices.markets.pricing.kernel.premiums import take_off_premiums
from tcg_indices.markets.pricing.kernel.quotes import calibrate, has_value, quote_value
from tcg_indices.markets.pricing.kernel.trend import follow, open_day, trend
from tcg_indices.markets.pricing.methods import MIN_SALES, Method
from tcg_indices.markets.pricing.records import (
    NO_BASIS,
    NONE,
    SET_WALK,
    Arrays,
    AskedGrade,
    Quote,
    Records,
    Sale,
    Scratch,
)


@entry
def price_days(
    known: Arrays,
    method: Method,
    days: tuple[int, int, int],
    sales: Records[Sale],
    forecasts: Records[Quote],
    asked: Records[AskedGrade],
    quotes: Records[Quote],
    scratch: Scratch,
) -> int:
    """Go through the days, fill `quotes`, and return their number.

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
            if method.prices_auctions:
                take_off_premiums(known, today)
            _compare(known, today, forecasts[start:end], method)
            for market in known.markets:
                if market.is_open:
                    open_day(market, known.walks, day, method)
            _screen(known, today, method)
            follow(known, today, method)
            _add_evidence(known, today, scratch)
            _find_levels(known, today, method, scratch)
        if day >= first:
            count += _quote(known, day, asked, quotes[count:], method)
        start = end
    return count


@part
def _quote(
    known: Arrays, day: int, asked: Records[AskedGrade], quotes: Records[Quote], method: Method
) -> int:
    """Quote each asked grade that has a value or gets an estimate, and return their number."""
    count = 0
    for place in range(len(asked)):
        one, quote = asked[place], quotes[count]
        atom = known.atoms[one.like]
        sales = 0 if one.atom == NONE else atom.sales
        if sales and has_value(atom, day):
            quote_value(quote, atom, known.walks, known.markets[atom.market], day)
        elif sales >= one.sales_to_estimate:
            quote_estimate(quote, known, atom, one.grade, day, method)
        else:
            continue
        quote.day, quote.asked = day, place
        count += quote.basis != NO_BASIS
    return count


@part
def _compare(
    known: Arrays, today: Records[Sale], forecasts: Records[Quote], method: Method
) -> None:
    """Set each sale beside the quote of the day before, and learn how far off such quotes are."""
    for place in range(len(today)):
        sale, quote = today[place], forecasts[place]
        atom, eve = known.atoms[known.atoms[sale.atom].whole], sale.day - 1
        market = known.markets[atom.market]
        if has_value(atom, eve):
            quote_value(quote, atom, known.walks, market, eve)
        else:
            quote_estimate(quote, known, atom, atom.grade, eve, method)
        price, sale.implied_weight = other_grades.implied(known, atom.card, atom.whole_grade, eve)
        sale.over_implied = sale.price - price if sale.implied_weight else 0.0
        if atom.sales >= MIN_SALES:
            sale.over_value = sale.price - (atom.level + trend(atom, known.walks))
            atom.last_surprise, atom.surprised_on = sale.over_value, sale.day
    for place in range(len(today)):
        sale, atom = today[place], known.atoms[today[place].atom]
        market = known.markets[atom.market]
        if not market.is_open:
            market.is_open, market.walk = True, atom.walks[SET_WALK]
        market.last_sold = sale.day
        if atom.whole == sale.atom and forecasts[place].basis != NO_BASIS:
            calibrate(market, forecasts[place], sale.paid)


@part
def _screen(known: Arrays, today: Records[Sale], method: Method) -> None:
    """Decide which sales are doubted, and learn the steps between grades from the others."""
    for sale in today:
        whole = known.atoms[sale.atom].whole
        atom = known.atoms[whole]
        sale.is_doubted = other_grades.is_doubted(known, atom, sale, method)
        if sale.implied_weight and whole == sale.atom and not sale.is_doubted:
            other_grades.learn_steps(known, atom, sale)


@part
def _add_evidence(known: Arrays, today: Records[Sale], scratch: Scratch) -> None:
    """Count each sale for its atom, and a half grade's also for the grade below, less a premium."""
    for sale in today:
        atom = known.atoms[sale.atom]
        whole = known.atoms[atom.whole]
        price = sale.price - trend(atom, known.walks)
        if atom.whole != sale.atom:
            # A half grade needs one sale that is believed, to have a level at all.
            is_doubted = sale.is_doubted and atom.sales > 0
            level.add_evidence(known.evidence, sale.evidence + 1, atom, sale.day, price, is_doubted)
            grade = known.grades[atom.grader, atom.whole_grade]
            observed = nan if sale.is_doubted else price - whole.last_whole_price
            level.learn_half_premium(grade, observed, scratch.ordered)
            price -= grade.half_premium
        elif not sale.is_doubted:
            atom.last_whole_price = price
        level.add_evidence(known.evidence, sale.evidence, whole, sale.day, price, sale.is_doubted)


@part
def _find_levels(known: Arrays, today: Records[Sale], method: Method, scratch: Scratch) -> None:
    """Find the level of each atom that has new evidence, then lean it on the other grades."""
    for sale in today:
        for number in (sale.atom, known.atoms[sale.atom].whole):
            atom = known.atoms[number]
            if atom.is_due:
                atom.last_trend = trend(atom, known.walks)
                level.find_level(atom, known.evidence, method, scratch)
                atom.level, atom.is_due = atom.own_level, False
    for sale in today:
        if not sale.is_doubted:
            other_grades.lean(known, known.atoms[known.atoms[sale.atom].whole], sale.day, method)
