"""How numba compiles every kernel, and the two functions that LLVM cannot vectorise by itself."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np
from filelock import FileLock
from llvmlite import ir

from modelcli import numba_cache

_CACHE = numba_cache.prepare()

import numba  # noqa: E402  (reads its cache folder on import)

log = logging.getLogger(__name__)
Function = TypeVar("Function", bound=Callable[..., Any])
_being_compiled: set[Any] = set()

# Never `nnan` or `ninf`: kernels test for NaN to keep their indices inside the arrays.
FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}

# A Python float in a kernel widens the arithmetic to float64 and halves the vector width, so constants are wrapped.
f32: Callable[[Any], Any] = np.float32


intrinsic: Callable[[Any], Any] = numba.extending.intrinsic


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"fastmath": FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    dispatcher: Any = numba.njit(**options)(function)
    # numba would compile a kernel and all below it anew for each constant that it is called with. Without this
    # method, as under NUMBA_DISABLE_JIT or in a later numba, compiling only takes longer.
    if template := getattr(dispatcher, "get_call_template", None):
        plain = numba.types.unliteral
        dispatcher.get_call_template = lambda args, *more, **named: template(list(map(plain, args)), *more, **named)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function, and cache it on disk."""
    return _compiled(function, cache=True)


def hot(function: Function) -> Function:
    """A kernel that cannot allocate. It then counts no references to arrays, which would cost more than its work."""
    return _compiled(function, cache=True, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small function into its callers, so that the loops that call it are vectorised."""
    return _compiled(function, forceinline=True, _nrt=False)


def shared(function: Function) -> Function:
    """A formula that NumPy code calls on arrays as it stands, and that kernels compile for single numbers."""
    return numba.extending.register_jitable(error_model="numpy")(function)


@contextlib.contextmanager
def compiling(function: Any, what: str) -> Iterator[None]:
    """Around a call of a large kernel. The first process ever to get here says that it compiles `what`; the others
    wait for it and then load its work, along with that of any other kernel in the block."""
    done = numba_cache.marker(function.__name__, _CACHE)
    if getattr(function, "signatures", True) or function in _being_compiled or done.exists():
        yield
        return
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # with no lock, each process compiles for itself
            stack.enter_context(FileLock(done.with_suffix(".lock")))
        if done.exists():
            stack.close()
        else:
            log.info("compiling %s; this is done once, and takes up to a minute", what)
        _being_compiled.add(function)
        stack.callback(_being_compiled.discard, function)
        yield
        if function.signatures:
            with contextlib.suppress(OSError):
                done.touch()


@inlined
def clamp(value: Any, low: Any, high: Any) -> Any:
    """`value` held within the limits. NaN gives `low`, so the result is safe to index with."""
    value = value if value > low else low
    return value if value < high else high


@inlined
def fast_exp(x: Any) -> Any:
    """exp of a float32 to a few parts in 10⁶, for -80 < x < 80, and held constant outside."""
    binary = clamp(x, f32(-80), f32(80)) * f32(1.4426950408889634)
    whole = np.floor(binary + f32(0.5))
    r = (binary - whole) * f32(0.6931471805599453)
    tail = f32(1 / 6) + r * (f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720)))
    power = np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)
    return power * (f32(1) + r * (f32(1) + r * (f32(0.5) + r * tail)))


@inlined
def fast_log(x: Any) -> Any:
    """ln of a positive, normal float32, to a few parts in 10⁷."""
    root_half = np.int32(0x3F3504F3)
    bits = np.int32(np.float32(x).view(np.int32) - root_half)
    mantissa = np.int32((bits & np.int32(0x7FFFFF)) + root_half).view(np.float32)
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    s2 = s * s
    series = s * (f32(2) + s2 * (f32(2 / 3) + s2 * (f32(2 / 5) + s2 * f32(2 / 7))))
    return f32(np.int32(bits >> np.int32(23))) * f32(0.6931471805599453) + series


@intrinsic
def _read_cycle_counter(_: Any) -> Any:
    def generate(context: Any, builder: Any, *_: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(64), [])
        return builder.call(builder.module.declare_intrinsic("llvm.readcyclecounter", fnty=kind), [])

    return numba.int64(), generate


@inlined
def ticks() -> Any:
    """The processor's clock, in its own unit, for the shares of a kernel's time."""
    return _read_cycle_counter()
