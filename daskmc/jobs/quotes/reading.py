"""From a file, a DataFrame, or a job's own lists, to quotes."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from daskmc.core.arrays import Array, Mask
from daskmc.core.errors import InputError
from daskmc.jobs.quotes import cells, layouts
from daskmc.jobs.quotes.layouts import Record
from daskmc.jobs.tables.frames import sheet_of
from daskmc.jobs.tables.reader import Sheet, bytes_of, read_sheet
from daskmc.market.quotes import MOST_QUOTES, MOST_VOL, Quotes

# A typical vol above this is taken for a percentage.
_MOST_TYPICAL_VOL = 3.0
_QUOTED = ("vol", "price", "mid", "bid", "ask")


def content_of(given: Any, folder: Path | None) -> Any:
    """What changes whenever the quotes do, and is quick to get."""
    if isinstance(given, str | os.PathLike):
        return [str(_path(given, folder)), bytes_of(_path(given, folder))]
    return _in_memory(given).rows


def _path(given: str | os.PathLike[str], folder: Path | None) -> Path:
    path = (folder or Path()) / Path(given).expanduser()
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _in_memory(given: Any) -> Sheet:
    if (sheet := sheet_of(given, "the quotes")) is None:
        raise InputError("must be the path of a CSV or xlsx file, a DataFrame, or a table of columns", "quotes", given)
    return sheet


def read_quotes(given: Any, folder: Path | None, years_to: cells.YearsTo | None) -> Quotes:
    """`folder` is where a relative path starts."""
    is_file = isinstance(given, str | os.PathLike)
    sheet = read_sheet(_path(given, folder), layouts.is_heading) if is_file else _in_memory(given)
    if len(sheet.rows) > 2 * MOST_QUOTES:
        raise InputError(f"{sheet.source} has {len(sheet.rows):,} rows, past the limit of {MOST_QUOTES:,} quotes")
    records, warnings = layouts.records_of(sheet)
    records = [each for each in records if _is_quoted(each)]
    if not 0 < len(records) <= MOST_QUOTES:
        raise InputError(f"{sheet.source} has {len(records):,} quotes; it must have 1 to {MOST_QUOTES:,}")
    quotes = _Columns(sheet.source, records, list(warnings)).quotes(years_to)
    if (expired := quotes.maturity <= 0).all():
        raise InputError(f"{quotes.named(expired)}: every option has expired by today")
    return quotes.only(~expired)


def _is_quoted(record: Record) -> bool:
    return any(not cells.is_hole(entry.cell) for role, entry in record.entries.items() if role in _QUOTED)


class _Columns:
    def __init__(self, source: str, records: list[Record], warnings: list[str]) -> None:
        self._source, self._records, self._warnings = source, records, warnings
        self._first: Mapping[str, cells.Entry] = records[0].entries

    def _entries(self, role: str) -> list[cells.Entry]:
        return [record.entries[role] for record in self._records]

    def _numbers(self, role: str) -> Array:
        if role not in self._first:
            return np.full(len(self._records), math.nan)
        return np.array([entry.number() for entry in self._entries(role)])

    def _are_percentages(self, role: str) -> Mask:
        return np.array(
            [role in each.entries and cells.is_percentage(each.entries[role].cell) for each in self._records]
        )

    def _vols(self, role: str) -> Array:
        values = self._numbers(role)
        bare = ~self._are_percentages(role) & (values > 0)
        if bare.any():
            name = self._first[role].column
            is_marked = "%" in name and cells.role_of(name)[0] == role
            if np.median(values[bare]) > (1.0 if is_marked else _MOST_TYPICAL_VOL):
                values = np.where(bare, values / 100, values)
                if not is_marked:
                    self._warnings.append(f"{self._source}: the vols were read as percentages, so 20 means 20%")
        for at in np.flatnonzero(values > MOST_VOL):
            raise self._records[at].entries[role].refuse(f"is a vol above {MOST_VOL:.0%}; 20% is written 0.2")
        return values

    def _strikes(self) -> tuple[Array, Mask]:
        role = "strike" if "strike" in self._first else "moneyness"
        values, shares = np.array([entry.strike() for entry in self._entries(role)]), self._are_percentages(role)
        if role == "strike" or shares.all():
            return values, shares
        return np.where(shares | (np.median(values[~shares]) < 10), values, values / 100), np.ones_like(shares)

    def _spreads_are_prices(self, vol: Array, price: Array) -> bool:
        """By their names; or by which of the vol and the price lies between them; or by whether calls are told."""
        name = self._first["bid"].column.casefold()
        if any(word in name for word in ("price", "vol", "iv")) or self._are_percentages("bid").any():
            return "price" in name
        if "vol" not in self._first:
            in_prices = "option" in self._first or "price" in self._first
            if not in_prices and (self._numbers("ask") > _MOST_TYPICAL_VOL).any():
                raise InputError(
                    f"{self._source}: bid and ask may be prices or percentages; "
                    "add a column named option, or name them bid_vol and ask_vol"
                )
            return in_prices
        bid, ask = self._numbers("bid"), self._numbers("ask")
        between = [np.count_nonzero((bid <= each) & (each <= ask)) for each in (vol, self._numbers("vol"), price)]
        return bool(max(between[:2]) <= max(between[2], np.count_nonzero(bid <= ask) / 2))

    def quotes(self, years_to: cells.YearsTo | None) -> Quotes:
        time = "maturity" if "maturity" in self._first else "days"
        years: dict[Any, float] = {}
        for entry in self._entries(time):
            if entry.cell not in years:
                years[entry.cell] = entry.maturity(years_to, time == "days")
        maturity = np.array([years[entry.cell] for entry in self._entries(time)])
        strike, strike_is_share = self._strikes()
        mid_is_price = "option" in self._first
        vol = self._vols("mid" if "vol" not in self._first and not mid_is_price else "vol")
        price = self._numbers("mid" if "price" not in self._first and mid_is_price else "price")
        in_prices = "bid" in self._first and self._spreads_are_prices(vol, price)
        bid, ask = (self._numbers(role) if in_prices else self._vols(role) for role in ("bid", "ask"))
        for at in np.flatnonzero((bid > ask) & (ask > 0)):
            raise self._records[at].entries["bid"].refuse("is above the ask")
        # An ask of 0 is how vendors say that there is no market.
        bid, ask = np.where(ask > 0, [bid, ask], math.nan)
        lacking, middle = np.isnan(vol) & np.isnan(price), 0.5 * (bid + ask)
        (price if in_prices else vol)[lacking] = middle[lacking]
        priced = (np.isnan(vol) & ~np.isnan(price)) | (in_prices & ~np.isnan(middle))
        if "option" not in self._first and (priced & np.isnan(vol)).any():
            raise InputError(f"{self._source} has prices, so it needs a column named option, of call or put")
        sides = zip(self._records, priced & ("option" in self._first), strict=True)
        side = np.array([record.entries["option"].side() if needed else math.nan for record, needed in sides])
        place = np.array([record.place for record in self._records], dtype=object)
        if len(expired := place[maturity <= 0]):
            self._warnings.append(f"{self._source}, {expired[0]}: left out, having expired ({len(expired)} in all)")
        return Quotes(
            source=self._source,
            place=place,
            asset=self._assets(),
            maturity=maturity,
            strike=strike,
            strike_is_share=strike_is_share,
            vol=vol,
            price=price,
            side=side,
            bid=bid,
            ask=ask,
            spreads_are_prices=np.full(len(vol), in_prices),
            weight=self._numbers("weight"),
            warnings=tuple(self._warnings),
        )

    def _assets(self) -> Any:
        """Names that differ only in case are one asset's."""
        if "asset" not in self._first:
            return np.full(len(self._records), "", dtype=object)
        names, spelled = [], dict[str, str]()
        for entry in self._entries("asset"):
            if entry.cell == "":
                raise entry.refuse("")
            name = str(entry.cell).removesuffix(".0")
            names.append(spelled.setdefault(name.casefold(), name))
        return np.array(names, dtype=object)
