"""Operations that numba has no vectorisable spelling for."""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_DOUBLE = ir.DoubleType()


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(typing_context: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], _DOUBLE)


@intrinsic
def opaque(typing_context: Any, index: Any) -> Any:
    """The same index, hidden from the optimiser. Use it on the step of a loop that fills each row from the last.

    Otherwise LLVM checks for overlap once for all the steps, finds it, and runs the loop over paths as scalar code.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.asm(ir.FunctionType(args[0].type, [args[0].type]), "", "=r,0", args, side_effect=False)

    return types.int64(types.int64), generate


def polynomial(coefficients: Sequence[float]) -> Any:
    """A compiled polynomial, unrolled as four interleaved Horner chains that hide each other's latency."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        fused = builder.module.declare_intrinsic("llvm.fmuladd", [_DOUBLE], ir.FunctionType(_DOUBLE, [_DOUBLE] * 3))

        def horner(terms: Sequence[Any], x: Any) -> Any:
            total = terms[-1]
            for term in reversed(terms[:-1]):
                total = builder.call(fused, [total, x, term])
            return total

        x = args[0]
        square = builder.fmul(x, x)
        fourth = builder.fmul(square, square)
        chains = [horner([_DOUBLE(c) for c in coefficients[k::4]], fourth) for k in range(4)]
        return horner([horner(chains[:2], x), horner(chains[2:], x)], square)

    return intrinsic(lambda typing_context, x: (types.float64(types.float64), generate))
