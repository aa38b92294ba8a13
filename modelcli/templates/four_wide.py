"""The one operation that is written in LLVM's vector instructions by hand.

numba vectorises loops, but not four like operations side by side, and this look-up is the fit's innermost step.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from modelcli.kernel import intrinsic


@intrinsic
def bilinear_of_four(_: Any, sheet: Any, at: Any, stride: Any, along: Any, across: Any) -> Any:
    """Interpolate four float32 channels between the nodes at `at`, `at + 4`, `at + stride` and `at + stride + 4`.

    Returns the four values, then the first channel's change for one step along (by `stride`) and one across.
    """
    result = types.UniTuple(types.float32, 6)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, index, step, by_along, by_across = arguments
        four, lane = ir.VectorType(ir.FloatType(), 4), ir.IntType(32)
        data = context.make_array(sheet)(context, builder, array).data

        def load(offset: Any) -> Any:
            return builder.load(builder.bitcast(builder.gep(data, [offset]), four.as_pointer()), align=4)

        def advance(start: Any, rise: Any, share: Any) -> Any:
            one = builder.insert_element(four(ir.Undefined), share, lane(0))
            shares = builder.shuffle_vector(one, one, ir.VectorType(lane, 4)([0] * 4))
            return builder.fadd(start, builder.fmul(rise, shares, flags=["contract"]), flags=["contract"])

        offsets = (index, builder.add(index, step))
        if context.enable_boundscheck:
            end = builder.add(offsets[1], index.type(7))
            cgutils.do_boundscheck(context, builder, end, context.make_array(sheet)(context, builder, array).nitems)
        starts = [load(offset) for offset in offsets]
        rises = [builder.fsub(load(builder.add(o, index.type(4))), s) for o, s in zip(offsets, starts, strict=True)]
        first, second = (advance(start, rise, by_across) for start, rise in zip(starts, rises, strict=True))
        rise_along, rise_across = builder.fsub(second, first), advance(rises[0], builder.fsub(*rises[::-1]), by_along)
        values = advance(first, rise_along, by_along)
        parts = [(values, k) for k in range(4)] + [(rise_along, 0), (rise_across, 0)]
        return context.make_tuple(builder, result, [builder.extract_element(vector, lane(k)) for vector, k in parts])

    return result(sheet, types.uint64, types.uint64, types.float32, types.float32), generate
