"""Runs a list of instructions on a tile of paths, each instruction on a whole block of them.

An instruction is (operation, target, a, b, c), with two numbers beside it. An operand below the count of registers is
a register. After those come the rows of the two arrays of inputs. No target is one of its own operands.
"""

import math
from typing import Any

from daskmc.core.arrays import Array, Indices
from daskmc.core.kernels.elementary import exp, exp_of_moderate, log
from daskmc.core.kernels.jit import borrowing_kernel, inline, pasted
from daskmc.core.kernels.normal import cdf, pdf

# With p and q the instruction's numbers: p a + q; p a + q b; whether p a + q > 0; Φ(p a + q).
AFFINE, COMBINE, POSITIVE, CDF = range(4)
MULTIPLY, DIVIDE, POWER, EXP, LOG, SQRT, MAX, MIN, AND, WHERE, STORE = range(4, 15)
# The x in (c − REACH, c + REACH) at which a sum of terms turns positive, or with q, stops being negative. It must rise
# with x. A term is (weight × coefficient × exp(slope x) + offset) × [low ≤ x < high], and they are the rows a to b of
# two tables. The row before those has a first guess. p says what is known of the sum. A root out of reach is ±FAR.
ROOT = 15
# For derivatives: φ(p a + q); whether a > b; p a b + q c, where 0 times anything is 0, as it is for AND.
PDF, GREATER, ADD_PRODUCT = range(16, 19)
ANY, CONVEX, WHOLE = range(3)  # a whole sum has no lows or highs
REACH, FAR = 12.0, 1e6
# The first registers are a root's workspace.
SCRATCH = 7
_OVERSHOOT = 4e-9


@pasted
def _row(registers: Array, paths: Array, extras: Array, operand: int, start: int, width: int) -> Array:
    if operand < len(registers):
        return registers[operand, :width]
    if operand < len(registers) + len(paths):
        return paths[operand - len(registers), start : start + width]
    return extras[operand - len(registers) - len(paths), start : start + width]


@borrowing_kernel
def run(
    code: Indices,
    numbers: Array,
    terms: Indices,
    weights: Array,
    registers: Array,
    paths: Array,
    extras: Array,
    out: Array,
) -> None:
    for start in range(0, out.shape[1], registers.shape[1]):
        width = min(registers.shape[1], out.shape[1] - start)
        for at in range(len(code)):
            op, p, q = code[at, 0], numbers[at, 0], numbers[at, 1]
            if op == ROOT:
                centre = _row(registers, paths, extras, code[at, 4], start, width)
                some = slice(code[at, 2] - 1, code[at, 3])
                sources = registers, paths, extras, start
                _root(terms[some], weights[some], sources, centre, int(p), q > 0, registers[code[at, 1], :width])
                continue
            y = out[code[at, 1], start : start + width] if op == STORE else registers[code[at, 1], :width]
            a = _row(registers, paths, extras, code[at, 2], start, width)
            b = _row(registers, paths, extras, code[at, 3], start, width)
            if op in (AFFINE, STORE):
                for i in range(width):
                    y[i] = p * a[i] + q
            elif op == COMBINE:
                for i in range(width):
                    y[i] = p * a[i] + q * b[i]
            elif op == ADD_PRODUCT:
                c = _row(registers, paths, extras, code[at, 4], start, width)
                for i in range(width):
                    u, v = a[i], b[i]
                    y[i] = p * (0.0 if (u == 0.0) | (v == 0.0) else u * v) + q * c[i]
            elif op == GREATER:
                for i in range(width):
                    y[i] = 1.0 if a[i] > b[i] else 0.0
            elif op == MAX:
                for i in range(width):
                    u, v = a[i], b[i]
                    y[i] = u if (u > v) | (u != u) else v
            elif op == MIN:
                for i in range(width):
                    u, v = a[i], b[i]
                    y[i] = u if (u < v) | (u != u) else v
            elif op == POSITIVE:
                for i in range(width):
                    u = p * a[i] + q
                    y[i] = 1.0 if u > 0.0 else 0.0 if u <= 0.0 else u
            elif op == AND:
                for i in range(width):
                    u, v = a[i], b[i]
                    y[i] = 0.0 if (u == 0.0) | (v == 0.0) else u * v
            elif op == WHERE:
                # Between 0 and 1, the condition is a chance.
                c = _row(registers, paths, extras, code[at, 4], start, width)
                for i in range(width):
                    u, v, w = a[i], b[i], c[i]
                    y[i] = v if u == 1.0 else w if u == 0.0 else w + u * (v - w)
            elif op == MULTIPLY:
                for i in range(width):
                    y[i] = a[i] * b[i]
            elif op == DIVIDE:
                for i in range(width):
                    y[i] = a[i] / b[i]
            elif op == EXP:
                for i in range(width):
                    y[i] = exp(a[i])
            elif op == CDF:
                for i in range(width):
                    y[i] = cdf(p * a[i] + q)
            elif op == PDF:
                for i in range(width):
                    y[i] = pdf(p * a[i] + q)
            elif op == LOG:
                for i in range(width):
                    y[i] = log(a[i])
            elif op == SQRT:
                for i in range(width):
                    y[i] = math.sqrt(a[i])
            else:
                for i in range(width):
                    y[i] = a[i] ** b[i]


@inline
def _root(terms: Indices, weights: Array, sources: Any, centre: Array, kind: int, or_zero: bool, out: Array) -> None:
    """Newton's method, kept within a bracket."""
    registers, paths, extras, start = sources
    width = len(out)
    x, low, high = registers[0, :width], registers[1, :width], registers[2, :width]
    gains, losses, rise, fall = registers[3, :width], registers[4, :width], registers[5, :width], registers[6, :width]
    guess = _row(registers, paths, extras, terms[0, 0], start, width)
    for i in range(width):
        x[i] = min(max(guess[i], centre[i] - REACH), centre[i] + REACH)
    for i in range(width):
        low[i], high[i] = -FAR, FAR
    for iteration in range(100):
        for i in range(width):
            gains[i], losses[i], rise[i], fall[i] = 0.0, 0.0, 0.0, 0.0
        for index in range(1, len(terms)):
            coefficient = _row(registers, paths, extras, terms[index, 0], start, width)
            slope = _row(registers, paths, extras, terms[index, 1], start, width)
            first = _row(registers, paths, extras, terms[index, 2], start, width)
            last = _row(registers, paths, extras, terms[index, 3], start, width)
            weight, offset = weights[index, 0], weights[index, 1]
            if kind == WHOLE:
                for i in range(width):
                    out[i] = weight * coefficient[i] * exp_of_moderate(slope[i] * x[i])
                for i in range(width):
                    gains[i] += max(out[i], 0.0) + max(offset, 0.0)
                    rise[i] += max(out[i], 0.0) * slope[i]
                for i in range(width):
                    losses[i] += max(-out[i], 0.0) + max(-offset, 0.0)
                    fall[i] += max(-out[i], 0.0) * slope[i]
            elif terms[index, 4]:
                for i in range(width):
                    here, rate = x[i], slope[i]
                    value, inside = (
                        weight * coefficient[i] * exp_of_moderate(rate * here),
                        (first[i] <= here) & (here < last[i]),
                    )
                    gains[i] += value + offset if inside else 0.0
                    rise[i] += value * rate if inside else 0.0
            else:
                for i in range(width):
                    value = weight * coefficient[i] + offset
                    gains[i] += value if (first[i] <= x[i]) & (x[i] < last[i]) else 0.0
        if kind == WHOLE:
            # The log of gains over losses is nearly straight.
            for i in range(width):
                up, down = max(gains[i], 1e-150), max(losses[i], 1e-150)
                gains[i], rise[i] = log(up / down), rise[i] / up - fall[i] / down
        # What is left after a step is of the order of its square.
        last_step = 1e-7 if kind == WHOLE else 1e-5 if kind == CONVEX else 0.0
        if not _step(gains, rise, centre, last_step, or_zero, iteration > 8 and iteration % 2 == 1, x, low, high, out):
            break
    for i in range(width):
        out[i] = out[i] if abs(out[i] - centre[i]) < REACH - 1e-6 else math.copysign(FAR, out[i] - centre[i])


@inline
def _step(
    value: Array,
    slope: Array,
    centre: Array,
    last_step: float,
    or_zero: bool,
    halve: bool,
    x: Array,
    low: Array,
    high: Array,
    out: Array,
) -> int:
    """Narrow the bracket, put the best guess in `out`, move x, and count the paths that are not yet done."""
    moving = 0
    for i in range(len(x)):
        past = (value[i] > 0.0) | (or_zero & (value[i] == 0.0))
        here, below, above = x[i], low[i], high[i]
        low[i], high[i] = below if past else here, here if past else above
    for i in range(len(x)):
        newton = x[i] - value[i] / max(slope[i], 1e-150)
        bottom, top = max(low[i], centre[i] - REACH), min(high[i], centre[i] + REACH)
        out[i] = min(max(newton, bottom), top)
    for i in range(len(x)):
        here, below, above, guess = x[i], low[i], high[i], out[i]
        bottom, top = max(below, centre[i] - REACH), min(above, centre[i] + REACH)
        done = (top - bottom < 5 * _OVERSHOOT) | (abs(guess - here) < last_step)
        # A flat or a jump can feign convergence, so a root must be passed on both sides.
        further = guess + (_OVERSHOOT if here == below else -_OVERSHOOT)
        inside = (below < further) & (further < above) & (not halve)
        moving += not done
        slope[i] = here if done else min(max(further, bottom), top) if inside else 0.5 * (bottom + top)
    for i in range(len(x)):
        x[i] = slope[i]
    return moving
