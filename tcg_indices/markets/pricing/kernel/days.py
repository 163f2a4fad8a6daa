"""One day after another: learn from the day's sales, then quote the grades that were asked for."""

from math import nan

from tcg_indices.markets.pricing.kernel import level, other_grades
from tcg_indices.markets.pricing.kernel.compiling import compile_cached, jitable
from tcg_indices.markets.pricing.kernel.estimates import quote_estimate
from tcg_indices.markets.pricing.kernel.premiums import take_off_premiums
from tcg_indices.markets.pricing.kernel.quotes import calibrate_ranges, has_value, quote_value
from tcg_indices.markets.pricing.kernel.trend import open_day, sum_trend, update_walks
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


@compile_cached
def price_days(
    model: Arrays,
    method: Method,
    days: tuple[int, int, int],
    sales: Records[Sale],
    forecasts: Records[Quote],
    grades: Records[AskedGrade],
    quotes: Records[Quote],
    scratch: Scratch,
) -> int:
    """Update the model with each day's sales, fill `quotes`, and return how many were filled.

    `days` has the model's last day so far, and the first and last day to quote. Each sale's slot in
    `forecasts` gets the previous day's quote of its whole grade.
    """
    closed, first, last = days
    start = end = count = 0
    for day in range(closed, last + 1):
        while end < len(sales) and sales[end].day == day:
            end += 1
        if day > closed:
            today = sales[start:end]
            if method.prices_auctions:
                take_off_premiums(model, today)
            _compare_with_forecasts(model, today, forecasts[start:end], method)
            for market in model.markets:
                if market.is_open:
                    open_day(market, model.walks, day, method)
            _screen_sales(model, today, method)
            update_walks(model, today, method)
            _add_evidence(model, today, scratch)
            _find_levels(model, today, method, scratch)
        if day >= first:
            count += _quote_day(model, day, grades, quotes[count:], method)
        start = end
    return count


@jitable
def _quote_day(
    model: Arrays, day: int, grades: Records[AskedGrade], quotes: Records[Quote], method: Method
) -> int:
    """Write one day's value or estimate of each of `grades` into `quotes`, and count them.

    A grade that has neither is skipped.
    """
    count = 0
    for place in range(len(grades)):
        wanted, quote = grades[place], quotes[count]
        atom = model.atoms[wanted.like]
        sales = 0 if wanted.atom == NONE else atom.sales
        if sales and has_value(atom, day):
            quote_value(quote, atom, model.walks, model.markets[atom.market], day)
        elif sales >= wanted.sales_to_estimate:
            quote_estimate(quote, model, atom, wanted.grade, day, method)
        else:
            continue
        quote.day, quote.asked = day, place
        count += quote.basis != NO_BASIS
    return count


@jitable
def _compare_with_forecasts(
    model: Arrays, today: Records[Sale], forecasts: Records[Quote], method: Method
) -> None:
    """Fill `forecasts` with the previous day's quote for each sale, and record each miss.

    The misses are stored on the sale and its atom, and adjust the width of the set's price ranges.
    A market's first sale also opens it.
    """
    for place in range(len(today)):
        sale, quote = today[place], forecasts[place]
        atom, eve = model.atoms[model.atoms[sale.atom].whole], sale.day - 1
        market = model.markets[atom.market]
        if has_value(atom, eve):
            quote_value(quote, atom, model.walks, market, eve)
        else:
            quote_estimate(quote, model, atom, atom.grade, eve, method)
        price, sale.implied_weight = other_grades.imply_price(
            model, atom.card, atom.whole_grade, eve
        )
        sale.over_implied = sale.price - price if sale.implied_weight else 0.0
        if atom.sales >= MIN_SALES:
            sale.over_value = sale.price - (atom.level + sum_trend(atom, model.walks))
            atom.last_surprise, atom.surprised_on = sale.over_value, sale.day
    for place in range(len(today)):
        sale, atom = today[place], model.atoms[today[place].atom]
        market = model.markets[atom.market]
        if not market.is_open:
            market.is_open, market.walk = True, atom.walks[SET_WALK]
        market.last_sold = sale.day
        if atom.whole == sale.atom and forecasts[place].basis != NO_BASIS:
            calibrate_ranges(market, forecasts[place], sale.paid)


@jitable
def _screen_sales(model: Arrays, today: Records[Sale], method: Method) -> None:
    """Set `is_doubted` on each of the day's sales that looks like a wrong record.

    The other whole-grade sales update the price steps between grades.
    """
    for sale in today:
        whole = model.atoms[sale.atom].whole
        atom = model.atoms[whole]
        sale.is_doubted = other_grades.screen_sale(model, atom, sale, method)
        if sale.implied_weight and whole == sale.atom and not sale.is_doubted:
            other_grades.learn_steps(model, atom, sale)


@jitable
def _add_evidence(model: Arrays, today: Records[Sale], scratch: Scratch) -> None:
    """Append each of the day's sales, less the trend, to its atom's price history.

    A half grade's sale also updates the half-grade premium and, less that premium, is appended to
    the history of the whole grade below.
    """
    for sale in today:
        atom = model.atoms[sale.atom]
        whole = model.atoms[atom.whole]
        price = sale.price - sum_trend(atom, model.walks)
        if atom.whole != sale.atom:
            # A half grade needs one sale that is believed, to have a level at all.
            is_doubted = sale.is_doubted and atom.sales > 0
            level.add_evidence(model.evidence, sale.evidence + 1, atom, sale.day, price, is_doubted)
            grade = model.grades[atom.grader, atom.whole_grade]
            observed = nan if sale.is_doubted else price - whole.last_whole_price
            level.learn_half_premium(grade, observed, scratch.ordered)
            price -= grade.half_premium
        elif not sale.is_doubted:
            atom.last_whole_price = price
        level.add_evidence(model.evidence, sale.evidence, whole, sale.day, price, sale.is_doubted)


@jitable
def _find_levels(model: Arrays, today: Records[Sale], method: Method, scratch: Scratch) -> None:
    """Recompute the price level of each atom that has a new sale that is not doubted.

    Then shift each such whole grade's level towards what the card's other grades imply.
    """
    for sale in today:
        for number in (sale.atom, model.atoms[sale.atom].whole):
            atom = model.atoms[number]
            if atom.is_due:
                atom.last_trend = sum_trend(atom, model.walks)
                level.find_level(atom, model.evidence, method, scratch)
                atom.level, atom.is_due = atom.own_level, False
    for sale in today:
        if not sale.is_doubted:
            other_grades.lean_on_other_grades(
                model, model.atoms[model.atoms[sale.atom].whole], sale.day, method
            )
