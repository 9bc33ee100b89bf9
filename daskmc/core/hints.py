"""What a name that is not known was meant to be.

A hint is followed without thought, so it must be a misspelling or a synonym. Looking alike is not enough.
"""

import re
from collections.abc import Iterable

_SYNONYMS = {
    "vol": "sigma volatility vols",
    "rate": "r interest_rate risk_free_rate",
    "dividend": "q yield dividend_yield div_yield",
    "spot": "s0 spot_price",
    "strike": "k strike_price",
    "maturity": "t expiry expiration time_to_maturity",
    "option": "option_type put_call call_put",
    "paths": "n_paths num_paths simulations",
    "steps": "n_steps num_steps time_steps",
    "tol": "tolerance",
    "xi": "vol_of_vol",
    "jump_intensity": "lambda",
    "payment": "payment_date",
}
# Words that could stand for either of two things, each with the known name that calls for the explanation.
_EXPLAINED = [
    (
        "dividends div divs discrete_dividends dividend_dates dividend_times dividend_amounts dividend_schedule",
        "dividend",
        "amounts of cash go in a model's 'cash_dividends', as [[time, amount], …], while dividend is a yield a year",
    ),
    (
        "strikes",
        "spots",
        "this table holds local vols by the level of the spot; implied vols by strike go in the model's 'quotes'",
    ),
]
# Each means something of its own, and so is no slip for its neighbour.
_WORDS = """
    alpha asset assets atol beta call cap cash cost date dates delta end eta floor gamma lag level low nu rate rho
    rtol seed speed spot spots start step steps stock stop theta time times tol type v0 var variance vega vol xi xi0
    zeta
"""


def suggest(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the known one that was meant, or all of them."""
    names, parts = sorted(known), _parts(str(word))
    last_parts = {name.rpartition(".")[2] for name in names}
    for words, name, explanation in _EXPLAINED:
        if "_".join(_parts(str(word).rpartition(".")[2])) in words.split() and name in last_parts:
            return explanation
    distances = {name: distance for name in names if (distance := _distance(parts, name)) is not None}
    nearest = [name for name, distance in distances.items() if distance == min(distances.values())]
    return f"did you mean {' or '.join(map(repr, nearest))}?" if nearest else f"choose from {', '.join(names)}"


def _parts(name: str) -> list[str]:
    return re.split(r"[\s._-]+", name.lower()[:200])


def _distance(parts: list[str], name: str) -> int | None:
    """The slips between them, or None if they are different names."""
    wanted, (table, _, key) = _parts(name), name.rpartition(".")
    written = "".join(parts)
    if written == "".join(wanted):
        return 0
    if written in ("".join(_parts(table) + _parts(each)) for each in _SYNONYMS.get(key, "").split()):
        return 1
    if len(parts) == len(wanted) == 1 and len(written) > 2 and name.startswith(written) and not _is_a_word(written):
        return 2
    if len(parts) != len(wanted):
        return 1 if _slips(written, "".join(wanted)) == 1 else None
    slips = [_slips(*pair) for pair in zip(parts, wanted, strict=True)]
    return None if None in slips else sum(filter(None, slips))


def _is_a_word(text: str) -> bool:
    return text in _WORDS.split()


def _slips(written: str, wanted: str) -> int | None:
    """Letters dropped, added, changed or swapped: one, or two in a long word."""
    if written == wanted:
        return 0
    if written == f"{wanted}s" or (f"{written}s" == wanted and written != "step"):
        return 1
    if _is_a_word(written) or min(len(written), len(wanted)) < 2:
        return None
    rows = [list(range(len(wanted) + 1))]
    for i, letter in enumerate(written, 1):
        row = [i]
        for j, other in enumerate(wanted, 1):
            costs = [rows[-1][j] + 1, row[-1] + 1, rows[-1][j - 1] + (letter != other)]
            if i > 1 and j > 1 and (letter, written[i - 2]) == (wanted[j - 2], other):
                costs.append(rows[-2][j - 2] + 1)
            row.append(min(costs))
        rows.append(row)
    is_long = len(wanted) >= 7 and written[0] == wanted[0]
    return rows[-1][-1] if rows[-1][-1] <= 1 + is_long else None
