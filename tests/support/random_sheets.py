"""Term sheets on two assets, made up from a seed."""

import random
from functools import reduce

import numpy as np


def random_sheet(trade, seed, simple=False):
    """Carries a total and a flag from date to date, as real sheets do. A `simple` one nests less, on two dates."""
    pick, times = random.Random(seed), [0.25, 0.5, 0.75, 1.0][: 2 if simple else 4]

    def level(now):
        time = pick.choice([now, now, now, *(each for each in (0, *times) if each < now)])
        first, second = trade.spot(time, 0), trade.spot(time, 1) / 1.1
        forms = [first, first, second, np.minimum(first, second), np.maximum(first, second), (first + second) / 2]
        return pick.choice([*forms, trade.spot(now, 0) / trade.spot(max(now - 0.25, 0), 0), np.sqrt(first * second)])

    def condition(now, depth):
        strike = pick.uniform(0.75, 1.25)
        forms = [
            lambda: level(now) > strike,
            lambda: level(now) <= strike,
            lambda: strike * level(now) >= level(now),
            lambda: np.log(level(now)) < strike - 1,
            lambda: total >= strike - 0.7,
            lambda: flag | (level(now) < strike),
            lambda: value(now, depth - 1) > strike - 0.7,
            lambda: condition(now, depth - 1) & condition(now, depth - 1),
            lambda: np.logical_or(condition(now, depth - 1), np.logical_not(condition(now, depth - 1))),
        ]
        return pick.choice(forms if depth else forms[:6])()

    def value(now, depth):
        strike = pick.uniform(0.75, 1.25)
        forms = [
            lambda: np.maximum(level(now) - strike, 0),
            lambda: level(now) - strike,
            lambda: np.clip(level(now), strike - 0.1, strike + 0.1),
            lambda: strike,
            lambda: total,
            lambda: abs(level(now) - strike),
            lambda: np.minimum(np.maximum(level(now) - strike, 0), strike - 0.6 - total),
            lambda: np.where(condition(now, depth - 1), value(now, depth - 1), value(now, depth - 1)),
            lambda: condition(now, depth - 1) * value(now, depth - 1),
            lambda: value(now, depth - 1) - 2 * value(now, depth - 1),
            lambda: reduce(pick.choice([np.minimum, np.maximum]), [value(now, depth - 1), value(now, depth - 1)]),
            lambda: value(now, depth - 1) * level(now) ** pick.choice([-1, 1, 1.5]),
            lambda: sum(level(now) for _ in range(3)) / level(now),
            lambda: np.exp(-abs(value(now, depth - 1))),
        ]
        return pick.choice(forms if depth else forms[:7])()

    total, flag = 0.0, np.False_
    for now in times:
        trade.pay(now + pick.choice([0, 0.1]), value(now, 2 - simple))
        total, flag = total + value(now, pick.choice([0, 0, 1 - simple])), condition(now, 1 - simple)
        if pick.random() < 0.4:
            trade.end(now, condition(now, 1 - simple))
