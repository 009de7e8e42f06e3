"""Tell from the header which column stands for which asset."""

import itertools
import re
from collections import Counter

from bnpcc._core.errors import BnpccError
from bnpcc.data.grids.cells import is_missing
from bnpcc.data.series.bars import is_another_asset
from bnpcc.data.table.notes import Notes, listed, quoted
from bnpcc.data.values import vocabulary
from bnpcc.data.values.number_columns import NumberReader
from bnpcc.data.values.number_spellings import looks_like_number
from bnpcc.data.values.sheet import Column, Sheet
from bnpcc.data.values.vocabulary import FIELDS, VALUES, key

_PRICES = {*vocabulary.ADJUSTED, *vocabulary.UNADJUSTED}
_IS_TICKER = re.compile(r"\^?[A-Z]{1,5}([.=-][A-Z]{1,3})?").fullmatch


def name_assets(
    numbers: NumberReader, columns: list[Column], dates: list[Column], notes: Notes
) -> list[tuple[str, Column]]:
    """Pair each asset with the column that holds its prices or returns, in file order."""
    sheet, depth = numbers.sheet, len(columns[0].labels)
    if depth == 0:
        if len(columns) == 1:
            notes.add(f"{sheet.name} has no header; its asset is named after the file.")
            return [(sheet.stem, columns[0])]
        notes.add(f"{sheet.name} has no header; its assets are named V1, V2, ...", serious=True)
        return [(f"V{number}", column) for number, column in enumerate(columns, start=1)]
    refuse_unlabelled(sheet, columns)
    levels = sorted(
        range(depth - 1, -1, -1), key=lambda i: _may_be_tickers([c.labels[i] for c in columns])
    )
    for level in levels:
        fields = [column.labels[level] for column in columns]
        if level < depth - 1:  # a merged cell covers the columns to its right
            fields = list(itertools.accumulate(fields, _label_or_left))
        if not _are_fields(fields):
            continue
        strangers = _other_assets(fields, columns, numbers)
        if not (strangers and _may_be_tickers(fields)):
            if tickers := [
                name for name in strangers if key(name) not in FIELDS and _IS_TICKER(name)
            ]:
                notes.add(
                    f"{sheet.name}: left out {listed(map(repr, tickers))}, beside one asset's "
                    "fields. If these are assets too, keep one column per asset, under its name.",
                    serious=True,
                )
            owners = _owners(sheet, columns, level, [key(field) for field in fields], dates)
            return _best_fields(sheet, list(zip(owners, fields, columns, strict=True)), notes)
    names = _name_row(sheet, columns, dates, notes)
    if split := _split_names(names):
        described = [(*parts, column) for parts, column in zip(split, columns, strict=True)]
        return _best_fields(sheet, described, notes)
    for name in names:
        if key(name) == "volume":
            notes.add(
                f"{sheet.name}: {name!r} was read as an asset. If it is none, choose the assets "
                "with columns (--columns).",
                serious=True,
            )
    return list(zip(names, columns, strict=True))


def name_variables(sheet: Sheet, columns: list[Column], notes: Notes) -> list[tuple[str, Column]]:
    """Name every column by its header: among measurements, 'price' and 'volume' are two."""
    refuse_unlabelled(sheet, columns)
    return list(zip(_name_row(sheet, columns, [], notes), columns, strict=True))


def best_field(sheet: Sheet, fields: list[tuple[str, Column]], notes: Notes) -> Column:
    """Choose among one asset's columns: the adjusted close, else the close, and so on."""
    usable = [(label, column) for label, column in fields if key(label) in VALUES]
    if not usable:
        raise BnpccError(
            f"{sheet.name} has no closing price among {listed(quoted(f) for f, _ in fields)}. "
            "Give the column to be read the header 'Close'."
        )
    label, best = min(usable, key=lambda f: (not f[1].sample, VALUES.index(key(f[0]))))
    if sum(key(other) == key(label) for other, _ in usable) > 1:
        raise BnpccError(
            f"{sheet.name} has several columns {label!r} for one asset. Head each with its "
            "asset's name instead."
        )
    if others := [other for other, column in fields if column is not best]:
        notes.add(f"{sheet.name}: read {label!r} and left out {listed(map(quoted, others), 8)}.")
    return best


def refuse_unlabelled(sheet: Sheet, columns: list[Column]) -> None:
    """Refuse values that the header does not cover; rows have probably slid sideways."""
    for column in columns:
        if column.labels and not any(column.labels):
            row = column.text.index(column.sample[0]).as_py()
            raise BnpccError(
                f"{sheet.place(column, row)}: {quoted(column.sample[0])} has no header above it. "
                "Name the column; or, if the row has a cell too many, as when a number holds the "
                "delimiter, correct it."
            )


def _best_fields(
    sheet: Sheet, described: list[tuple[str, str, Column]], notes: Notes
) -> list[tuple[str, Column]]:
    """Choose a column per asset from (asset, field, column) triples."""
    by_asset: dict[str, list[tuple[str, Column]]] = {}
    for asset, field, column in described:
        by_asset.setdefault(asset, []).append((field, column))
    return [(asset, best_field(sheet, fields, notes)) for asset, fields in by_asset.items()]


def _are_fields(labels: list[str]) -> bool:
    """Tell 'Open, Close' from tickers, of which a few, such as LOW, are the same words."""
    words = {key(label) for label in labels if label}
    known = words & FIELDS
    if {"open", "high", "low"} <= known:
        return len(words) < 50
    if len(words) == 1:
        return words <= set(VALUES)
    if "close" in known or known & set(vocabulary.ADJUSTED):
        return len(known) > 1
    # 'Value' and 'Vol' may be factors.
    return bool(known & _PRICES or "volume" in known) and len(known) > len(words) / 2


def _may_be_tickers(labels: list[str]) -> bool:
    """Tell whether every header word among the labels could be a ticker, as LOW and NAV are."""
    words = {key(label) for label in labels if label}
    if "close" in words or (
        words <= FIELDS and words > {"open", "high", "low"} and words & {"price", "last"}
    ):
        return False
    return all(
        len(key(label)) <= 4 or _IS_TICKER(label) for label in labels if key(label) in FIELDS
    )


def _other_assets(labels: list[str], columns: list[Column], numbers: NumberReader) -> list[str]:
    """Return the labels whose values are of another asset than the best field's."""
    first = dict(reversed(list(zip(labels, columns, strict=True))))
    ranks = {label: VALUES.index(key(label)) for label in first if key(label) in VALUES}
    best = min(ranks, key=ranks.__getitem__, default=labels[0])
    doubtful = [x for x in first if _may_be_tickers(labels) or key(x) not in FIELDS]
    return [x for x in doubtful if x != best and is_another_asset(first[x], first[best], numbers)][
        ::-1
    ]


def _owners(
    sheet: Sheet, columns: list[Column], field_level: int, fields: list[str], dates: list[Column]
) -> list[str]:
    """Name the asset of each field by the nearest header row that can, else after the file."""
    repeated = max(Counter(fields).values()) > 1
    levels = sorted(range(len(columns[0].labels)), key=lambda level: abs(level - field_level))
    for level in levels[1:]:
        if not repeated and not all(column.labels[level] for column in columns):
            continue  # a title, not a row of names
        # A merged cell, or a name above a block's dates, covers the columns to its right.
        owner, owners = "", {}
        for column in sorted([*dates, *columns], key=lambda column: column.position):
            label = column.labels[level]
            if label or column in dates:
                owner = "" if column in dates and key(label) in ("ticker", "date") else label
            owners[column] = owner
        names = [owners[column] for column in columns]
        unique = len(set(zip(names, fields, strict=True))) == len(names)
        if all(names) and unique and (repeated or len(set(names)) == 1):
            return names
    return [sheet.stem] * len(columns)


def _name_row(sheet: Sheet, columns: list[Column], dates: list[Column], notes: Notes) -> list[str]:
    """Choose the header row of names: complete, beside 'Date' or 'Ticker', distinct, lowest."""

    def merit(level: int) -> tuple[bool, bool, int, int]:
        names = [column.labels[level] for column in columns]
        corner = key(dates[0].labels[level]) if dates else ""
        announced = corner in vocabulary.DATES or corner in vocabulary.TICKERS
        words = {name for name in names if not (looks_like_number(name) or is_missing(name))}
        return all(names), announced, len(words), level

    levels = range(len(columns[0].labels))
    best = max(levels, key=merit)
    for level in levels:
        if level != best and (labels := [c.labels[level] for c in columns if c.labels[level]]):
            notes.add(f"{sheet.name}: skipped the header row with {listed(map(quoted, labels))}.")
    for column in columns:
        if not column.labels[best]:
            raise BnpccError(f"{sheet.name}, {column.title} has no asset name. Give it one.")
    return [column.labels[best] for column in columns]


def _split_names(names: list[str]) -> list[tuple[str, str]] | None:
    """Split names such as 'AAA.Close' or 'Close_AAA', if an asset has several such fields."""
    split = [_split_name(name) for name in names]
    fields = Counter(asset for asset, field in split if field)
    priced = {asset for asset, field in split if key(field) in _PRICES}
    if not any(fields[asset] > 1 for asset in priced):
        return None
    return [
        (asset, field) if field and asset in priced else (name, "value")
        for name, (asset, field) in zip(names, split, strict=True)
    ]


def _split_name(name: str) -> tuple[str, str]:
    bare = re.sub(r"^\('(.*)', '(.*)'\)$", r"\1 \2", name[:200])  # a flattened MultiIndex
    splits = []
    for gap in re.finditer(r"[ ._:]+", bare):
        left, right = bare[: gap.start()], bare[gap.end() :]
        splits += [pair for pair in ((left, right), (right, left)) if key(pair[1]) in FIELDS]
    return max(splits, key=lambda pair: len(pair[1]), default=(name, ""))


def _label_or_left(left: str, label: str) -> str:
    return label or left
