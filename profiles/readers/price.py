"""Price files: one column, per kWh or per MWh."""

import re

from ...inputs.stamps import words
from ..settings import PriceSettings
from .account import Account, named_column
from .meter import Meter
from .recording import Recording


def read_price(settings: PriceSettings, account: Account) -> Recording:
    """One column of prices per kWh."""
    meter = Meter(settings, account, ("price",))
    table = meter.table
    if settings.column is not None:
        positions = [named_column(table, settings.column)]
    else:
        numeric = meter.numeric_columns()
        named = [n for n in numeric if re.search("price|preis|pri[sx]|tarif|lmp", words(table.columns[n]))]
        positions = [n for n in numeric if meter.stated_unit(n)] or named or numeric
    if len(positions) != 1:
        mend = f"Set column to one of: {table.listed(positions or None)}."
        raise account.error(f"{'several columns could be' if positions else 'no column is'} the price", mend)
    return meter.read(positions, [meter.unit(positions[0])])
