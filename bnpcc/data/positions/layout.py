"""Which column of a table of positions serves for what, and a note that says so."""

import re
from dataclasses import dataclass

from bnpcc._core.errors import BnpccError
from bnpcc._core.figures import listed
from bnpcc._core.notes import Note, inform, warn
from bnpcc.data.positions.cells import PositionCells, is_error
from bnpcc.data.positions.currencies import names_a_currency
from bnpcc.data.positions.headers import AMOUNTS, LABEL, UNCLEAR
from bnpcc.data.table.notes import quoted
from bnpcc.data.values import vocabulary
from bnpcc.data.values.number_spellings import looks_like_number

_MEANINGS = {
    "asset": "the asset",
    "quantity": "the quantity",
    "value": "the value",
    "weight": "the weight",
    "dv01": "the DV01",
    "notional": "the notional value",
    "multiplier": "the multiplier",
    "currency": "the currency",
    "value_currency": "the currency of the value",
    "dv01_currency": "the currency of the DV01",
    "side": "the side",
    "price": "a check on the model's last price",
    "fx_rate": "a check on the model's exchange rates",
    "date": "the date",
}
_MONEY = ("quantity", "value", "dv01")
_LISTED_LABELS = 20
_SIDE_HEADER = re.compile("type|side|direction|action|long.*short", re.I)


@dataclass(frozen=True)
class PositionLayout:
    """Positions of columns: one per role, and the others as labels.

    `names` may name the asset, the best first. `shorts` hold the short side of an amount, where
    a table has a column for each side. `beside_weights` are the amounts of money by role, where a
    table gives weights as well and those are used.
    """

    roles: dict[str, int]
    names: list[int]
    shorts: dict[str, int]
    labels: list[int]
    beside_weights: dict[str, int]


def find_layout(cells: PositionCells, wants_money: bool) -> PositionLayout:
    """Give each role to its best column. `wants_money` prefers amounts of money to weights."""
    candidates = _candidates(cells)
    _settle_unclear(cells, candidates)
    _settle_seconds(cells, candidates)
    beside_weights = _choose_weights_or_money(cells, candidates, wants_money)
    roles = {role: found[0] for role, found in candidates.items() if found and role in _MEANINGS}
    shorts = _short_columns(cells, candidates, roles)
    used = {*roles.values(), *shorts.values()}
    others = [i for i in range(len(cells.headers)) if i not in used]
    names = candidates.get("asset") or others[:1]
    if not names:
        raise BnpccError(f"{cells.name} does not name the assets. Add a column headed 'asset'.")
    roles = {"asset": names[0]} | roles
    labels = [i for i in others if i != names[0] and cells.headers[i].text]
    return PositionLayout(roles, names, shorts, labels, beside_weights)


def _candidates(cells: PositionCells) -> dict[str, list[int]]:
    """Return the columns that could have each role, the best first."""

    def preference(column: int) -> tuple[int, bool, bool]:
        header = cells.headers[column]
        # A value in the asset's own currency needs no conversion back.
        return header.rank, header.in_base_currency or bool(header.currency), header.side == "short"

    found: dict[str, list[int]] = {}
    for column in sorted(range(len(cells.headers)), key=preference):
        found.setdefault(_role_by_cells(cells, column), []).append(column)
    return found


def _role_by_cells(cells: PositionCells, column: int) -> str:
    """Return the role of a column's header, unless its cells show another."""
    role = cells.headers[column].role
    filled = [text for text in cells.texts(column) if text]
    if role in ("asset", LABEL) or (role in AMOUNTS and cells.holds_numbers(column)):
        return role
    if not filled:
        return ""
    if cells.headers[column].is_mapped:
        return role
    is_flag = cells.headers[column].side == "short"
    has_words = is_flag or any(len(text) > 1 for text in filled)
    if has_words and None not in cells.sides(column):
        # Under other headers, long and short may be a maturity, and buy and sell a rating.
        is_side = role in ("side", UNCLEAR) or _SIDE_HEADER.search(cells.headers[column].text)
        return "side" if is_side else "unapplied"
    if not cells.headers[column].in_base_currency and all(map(names_a_currency, filled)):
        return role or "currency by cells"
    if role in (UNCLEAR, "notional", "fx_rate") and not cells.holds_numbers(column):
        return ""
    return role


def _settle_unclear(cells: PositionCells, candidates: dict[str, list[int]]) -> None:
    """Decide what columns such as "Position" hold, and currencies under an unknown header."""
    if "currency" not in candidates and "asset" in candidates:
        candidates["currency"] = candidates.get("currency by cells", [])
    unclear = candidates.pop(UNCLEAR, [])
    if not unclear or "weight" in candidates:
        return
    is_nominal = "type" in candidates and "nominal" in cells.headers[unclear[0]].text.casefold()
    is_priced = any(role in candidates for role in ("value", "notional", "price", "multiplier"))
    if "quantity" not in candidates and (is_priced or is_nominal):
        candidates["quantity"] = unclear
    elif not any(role in candidates for role in ("quantity", "value")):
        candidates["value" if "dv01" in candidates else "weight"] = unclear
        warn_of_unclear_column(cells.name, cells.headers[unclear[0]].text)


def _settle_seconds(cells: PositionCells, candidates: dict[str, list[int]]) -> None:
    """Give a role to a second column of values or of currencies, where the first shows it."""
    if "value" not in candidates and "notional" in candidates:
        candidates["value"] = candidates["notional"]
    values = candidates.get("value", [])
    exposures = [i for i in values[1:] if "exposure" in cells.headers[i].text.casefold()]
    if exposures and "notional" not in candidates:
        candidates["notional"] = exposures
    if len(values) > 1 and "price" in candidates and "quantity" not in candidates:
        # Beside a price and a value, "Amount" counts the shares.
        counts = [i for i in values[1:] if vocabulary.key(cells.headers[i].text) == "amount"]
        if counts:
            values.remove(counts[0])
            candidates["quantity"] = counts[:1]
    currencies = candidates.get("currency", [])
    if len(currencies) > 1 and values and "value_currency" not in candidates:
        # Beside "Market Currency", a plain "Currency" is the account's.
        header = cells.headers[values[0]]
        says_currency = header.currency or header.in_base_currency or "local" in header.text.lower()
        is_plain = vocabulary.key(cells.headers[currencies[1]].text) in ("currency", "ccy")
        if is_plain and not says_currency:
            candidates["value_currency"] = [currencies.pop(1)]


def warn_of_unclear_column(name: str, header: str) -> None:
    """Say that amounts were read as plain weights are, though their header does not say so."""
    text = (
        f"{name}: took {quoted(header)} as amounts of money or as weights. If it holds numbers of "
        "shares, head it 'quantity'; otherwise head it 'value' or 'weight'. To keep the header, "
        f"pass columns={{'quantity': {header!r}}} (--columns 'quantity={header}')."
    )
    warn(Note(text, "portfolio.unclear_column"))


def _choose_weights_or_money(
    cells: PositionCells, candidates: dict[str, list[int]], wants_money: bool
) -> dict[str, int]:
    """Keep one of the two where a table gives both, and return the money that is set aside.

    A full column of plain weights prevails, unless the user has named another column.
    """
    money = [role for role in _MONEY if role in candidates]
    if "weight" not in candidates:
        if not money:
            raise BnpccError(
                f"{cells.name} has no column of amounts. Head one 'quantity', 'value', 'weight' "
                f"or 'dv01'; its headers are {listed((quoted(x.text) for x in cells.headers), 12)}."
            )
        return {}
    column = candidates["weight"][0]
    weights = cells.texts(column)
    by_role = [cells.texts(candidates[role][0]) for role in money]
    has_money = [any(texts[row] for texts in by_role) for row in range(len(weights))]
    only_weight = [
        row for row, text in enumerate(weights) if re.search("[1-9]", text) and not has_money[row]
    ]
    weights_cover = all(text for text, given in zip(weights, has_money, strict=True) if given)
    money_covers = bool(money) and not only_weight
    is_plain = cells.headers[column].rank < len(vocabulary.WEIGHTS)
    prefers_weights = is_plain and not wants_money and "dv01" not in money
    if cells.headers[column].is_mapped:
        prefers_weights = True
    elif any(cells.headers[candidates[role][0]].is_mapped for role in money):
        prefers_weights = False
    if money_covers and not (weights_cover and prefers_weights):
        del candidates["weight"]
        return {}
    if weights_cover:
        return {x: candidates.pop(x)[0] for x in (*money, "notional") if x in candidates}
    raise BnpccError(
        f"{cells.place(only_weight[0])} has only a weight, and other rows have only money. Write "
        "that row as a value or a quantity."
    )


def _short_columns(
    cells: PositionCells, candidates: dict[str, list[int]], roles: dict[str, int]
) -> dict[str, int]:
    shorts = {}
    for role in AMOUNTS:
        found = [i for i in candidates.get(role, ()) if cells.headers[i].side == "short"]
        if found and cells.headers[roles[role]].side:
            shorts[role] = found[0]
    return shorts


def describe(cells: PositionCells, layout: PositionLayout, of_kinds: dict[str, int]) -> None:
    """Say what each column was taken for, and warn of a label that looks as if it mattered.

    `of_kinds` are the columns that gave the rows' types and the options' terms.
    """
    headers = cells.headers
    taken = {column: f"the {role}" for role, column in of_kinds.items()}
    taken |= {column: _MEANINGS[role] for role, column in layout.roles.items()}
    taken |= {column: f"the short {role}" for role, column in layout.shorts.items()}
    labels = [column for column in layout.labels if column not in taken]
    parts = []
    for column, meaning in sorted(taken.items()):
        header = headers[column]
        name = quoted(header.text) if header.text else f"column {column + 1}"
        multiple = f" in units of {header.multiple:,.0f}" if header.multiple != 1 else ""
        parts.append(f"{name} as {meaning}{multiple}")
    text = f"{cells.name}: took {', '.join(parts)}."
    if labels:
        names = listed((quoted(headers[i].text) for i in labels), _LISTED_LABELS)
        text += f" The other columns are labels: {names}."
    roles = {role: headers[column].text for role, column in (of_kinds | layout.roles).items()}
    inform(Note(text, "portfolio.columns", values=roles))
    is_confirmed = _has_sizes_twice(cells, layout)
    for column in labels:
        if _may_matter(cells, layout, column, is_confirmed):
            name = headers[column].text
            text = (
                f"{cells.name}: the column {quoted(name)} was not applied. If it changes the "
                "size or the sign of the positions, give its role in columns= (--columns), or work "
                f"it into their amounts. If not, pass columns={{'label': {name!r}}} "
                f"(--columns 'label={name}')."
            )
            warn(Note(text, "portfolio.column_not_applied", values={"header": name}))


def _has_sizes_twice(cells: PositionCells, layout: PositionLayout) -> bool:
    """Say whether a value confirms every quantity, so that no unknown factor can hide in it."""
    columns = layout.roles | layout.beside_weights
    if "value" not in columns or not columns.keys() & {"quantity", "weight"}:
        return False
    return all(cells.texts(columns["value"]))


def _may_matter(
    cells: PositionCells, layout: PositionLayout, column: int, is_confirmed: bool
) -> bool:
    """Say whether a column that was not used could change the size or the sign of a position."""
    header = cells.headers[column]
    role = _role_by_cells(cells, column)
    texts = cells.texts(column)
    if role in ("unapplied", "side"):
        return True
    if role in ("", UNCLEAR):
        is_numeric = all(looks_like_number(text) for text in texts if text) and any(texts)
        is_numeric |= any(is_error(row.cells[column]) for row in cells.rows)
        return is_numeric and not header.is_descriptive and not is_confirmed
    role = role.removesuffix(" by cells")
    if role not in (*_MONEY, "multiplier", "currency") or role not in layout.roles:
        return False
    if header.currency or header.in_base_currency:
        return False  # the same amount in another currency
    used = cells.texts(layout.roles[role])
    return any(text and text != other for text, other in zip(texts, used, strict=True))
