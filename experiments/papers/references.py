"""The step bias of the discretised reference cases, as the steps double."""

import math
import tomllib
from pathlib import Path

import daskmc as mc
from experiments.report import saved_sweep, table

CASES = tomllib.loads((Path(__file__).parents[2] / "tests/support/data/references.toml").read_text())
# A control with the continuous-time model's mean would cancel the very bias that is being measured.
METHOD = mc.Auto(limit_controls=False)


def named(*starts):
    return [name for name in CASES if name.startswith(starts)]


def as_put(case):
    """The put's bias is the call's, since the schemes keep the forward, and its payoff has no heavy tail."""
    model, product = case["model"], case["product"]
    forward = mc.Forward(strike=product["strike"], maturity=product["maturity"])
    return case | {
        "product": product | {"option": "put"},
        "price": case["price"] - mc.closed_forms.price(model, forward),
    }


def biases(folder, name, scheme, steps, paths):
    case = as_put(CASES[name]) if "andersen" in name else CASES[name]
    model = case["model"] | {"scheme": scheme}
    found = saved_sweep(folder / f"{name}-{scheme}", model, case["product"], {"run.steps": steps}, METHOD, paths=paths)
    return [
        cell(price - case["price"], stderr)
        for price, stderr in zip(found.price.values, found.stderr.values, strict=True)
    ]


def cell(bias, stderr):
    digits = min(max(1 - math.floor(math.log10(stderr)), 0), 8)
    return f"{bias:+.{digits}f} ± {stderr:.{digits}f}"


def section(folder, names, schemes, counts, paths, per_year=False):
    rows = []
    for name in names:
        case = CASES[name]
        steps = [round(count * (case["product"]["maturity"] if per_year else 1)) for count in counts]
        for scheme in schemes:
            rows.append([name, f"{case['price']:.6g}", scheme, *biases(folder, name, scheme, steps, paths)])
    headings = [f"{count} a year" if per_year else f"{count} steps" for count in counts]
    return table(["Case", "True price", "Scheme", *headings], rows)


def run(folder: Path, quick: bool) -> str:
    paths, some = (2**12, slice(1)) if quick else (2**18, slice(None))

    def measure(names, schemes, first, **options):
        counts = [first * 2**doubling for doubling in range(2 if quick else 5)]
        return section(folder, names[some], schemes, counts, paths, **options)

    return f"""# Step bias on the reference cases

Each cell is the price less the true price, ± its standard error, from {paths:,} paths of `auto`.
The cases are in `tests/support/data/references.toml`.

## Andersen's Heston cases

They are far outside the Feller condition. Each is measured on the put, by parity, because the calls' tails are heavy.

{measure(named("heston-andersen"), ["qe", "euler"], 1, per_year=True)}

## Other Heston and Bates cases

{measure(named("heston-broadie", "heston-barrier", "heston-asian-geometric-continuous", "bates"), ["qe"], 8)}

## CEV

{measure(named("cev"), ["exact", "euler", "milstein"], 2)}

## Continuous averages under Black-Scholes

From 16 steps on, the average's weights restore the variance that lies between the steps.

{measure(named("asian-continuous-call", "asian-continuous-linetsky-7"), ["exact"], 4)}
"""
