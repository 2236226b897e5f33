"""Amounts with a currency's sign or code."""

import re

import numpy as np

from mtd_gym.files.cells import Cells
from mtd_gym.files.numerals import checked, is_number, to_numbers
from mtd_gym.utils.errors import InputError

_CODES = (
    "AED ARS AUD BGN BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR ISK JPY KRW "
    "MXN MYR NGN NOK NZD PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
)
_SAME = {
    "€": "EUR",
    "EURO": "EUR",
    "EUROS": "EUR",
    "£": "GBP",
    "$": "USD",
    "US$": "USD",
    "¥": "JPY",
}
_CURRENCY = (
    rf"[a-z]{{0,2}}\$|[£¥￥\u20a0-\u20c0]|euros?|kr\.?|zł|kč|fr\.|{'|'.join(_CODES.split())}"
)
_AMOUNT = re.compile(
    rf"(?P<sign>[-−]?)(?P<before>{_CURRENCY})?\s*(?P<number>[-−]?[\d.,].*?)\s*(?P<after>{_CURRENCY})?",
    re.IGNORECASE,
)


def bare(text: str) -> str:
    """The text without its currency."""
    amount = _AMOUNT.fullmatch(text[:200])
    return amount["sign"] + amount["number"] if amount and len(text) < 200 else text


def currency(text: str) -> str:
    """That of an amount, or of a cell that holds nothing else."""
    amount = _AMOUNT.fullmatch(text[:200]) or _AMOUNT.fullmatch("0" + text[:8])
    name = (amount["after"] or amount["before"] or "").upper() if amount else ""
    return _SAME.get(name, name)


def require_one_currency(cells: Cells) -> None:
    if len(set(map(currency, cells.shapes)) - {""}) > 1:
        names = cells.mapped(currency)
        one = int((names != "").argmax())
        other = int(((names != "") & (names != names[one])).argmax())
        raise InputError(
            f"{cells.quoted(one)} and {cells.quoted(other)}, two currencies; convert to one"
        )


def to_amounts(cells: Cells) -> np.ndarray:
    if not all(map(is_number, cells.shapes)):
        require_one_currency(cells)
        cells = cells.rewritten(bare)
    return checked(cells, to_numbers(cells))
