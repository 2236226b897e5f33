"""Amounts of money, which may carry a currency's sign or code."""

import re

import numpy as np

from mtd_gym.files.cells import Cells
from mtd_gym.files.numerals import is_number, require_non_negative, to_numbers
from mtd_gym.utils.errors import InputError

_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KRW "
    "MXN MYR NGN NOK NZD PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_CODE_OF = {
    "€": "EUR",
    "EURO": "EUR",
    "EUROS": "EUR",
    "£": "GBP",
    "$": "USD",
    "US$": "USD",
    "¥": "JPY",
}
_CURRENCY = (
    r"[a-z]{0,2}\$"  # $, R$, US$
    r"|[£¥￥\u20a0-\u20c0]"  # the range is Unicode's block of currency signs
    r"|euros?|kr\.?|zł|kč|fr\."
    rf"|{'|'.join(_CODES.split())}"
)
_AMOUNT = re.compile(
    rf"(?P<sign>[-−]?)(?P<before>{_CURRENCY})?\s*"
    r"(?P<number>[-−]?[\d.,].*?)"
    rf"\s*(?P<after>{_CURRENCY})?",
    re.IGNORECASE,
)
_MOST_AMOUNT_CHARACTERS = 200  # bounds the time that the pattern takes on a long cell
_MOST_CURRENCY_CHARACTERS = 8


def without_currency(text: str) -> str:
    """Remove the currency from an amount such as ``€12,50``. Other text is returned as it is."""
    if len(text) >= _MOST_AMOUNT_CHARACTERS:
        return text
    amount = _AMOUNT.fullmatch(text)
    return amount["sign"] + amount["number"] if amount else text


def _currency_of(text: str) -> str:
    """The currency of an amount, or of a cell that holds only a currency. "" if there is none."""
    amount = _AMOUNT.fullmatch(text[:_MOST_AMOUNT_CHARACTERS])
    if amount is None:  # a currency on its own becomes an amount with a digit before it
        amount = _AMOUNT.fullmatch("0" + text[:_MOST_CURRENCY_CHARACTERS])
    if amount is None:
        return ""
    name = (amount["after"] or amount["before"] or "").upper()
    return _CODE_OF.get(name, name)


def require_one_currency(cells: Cells) -> None:
    """Refuse cells that name two different currencies."""
    if len(set(map(_currency_of, cells.shapes)) - {""}) <= 1:
        return
    currencies = cells.mapped(_currency_of)
    has_currency = currencies != ""
    first = int(has_currency.argmax())
    differs = has_currency & (currencies != currencies[first])
    raise InputError(
        f"{cells.quoted(first)} and {cells.quoted_first(differs)}, two currencies; convert to one"
    )


def to_amounts(cells: Cells) -> np.ndarray:
    """Read one amount from each cell. All must be in one currency, and none may be negative."""
    if not all(map(is_number, cells.shapes)):
        require_one_currency(cells)
        cells = cells.rewritten(without_currency)
    return require_non_negative(cells, to_numbers(cells))
