"""One parallel loop for all kernels, which it calls by their addresses.

Given a loop of its own, Numba would optimise a kernel four more times, which is most of the wait
at a first run.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_INT = ir.IntType(64)
# Takes the worker, the number of workers and the address of the arguments, and gives 1 on failure.
_TASK = ir.FunctionType(_INT, [_INT] * 3)


@intrinsic
def task(typing: Any, body: Any, arguments: Any) -> Any:
    """Return the addresses of a task that calls `body`, and of its arguments on our stack."""
    call = body.get_call_type(typing, (types.int64, types.int64, *arguments), {})

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packed = cgutils.alloca_once_value(builder, values[1])
        compiled = body.dispatcher.overloads[call.args]
        context.add_linking_libs([compiled.library])
        function = ir.Function(builder.module, _TASK, builder.module.get_unique_name("task"))
        function.linkage = "internal"
        inside, (worker, workers, address) = (
            ir.IRBuilder(function.append_basic_block()),
            function.args,
        )
        own = inside.load(inside.inttoptr(address, packed.type))
        status, _ = context.call_internal_no_propagate(
            inside, compiled.fndesc, call, [worker, workers, *cgutils.unpack_tuple(inside, own)]
        )
        inside.ret(inside.zext(status.is_error, _INT))
        addresses = [builder.ptrtoint(one, _INT) for one in (function, packed)]
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(body, arguments), emit


@intrinsic
def _call(_: Any, function: Any, worker: Any, workers: Any, arguments: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _TASK.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 4), emit


@numba.njit(parallel=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def spread(function: int, arguments: int, workers: int) -> None:
    """Run a task once on each of so many threads."""
    failures = 0
    if workers == 1:  # Keeps out of the threading layer, which aborts in a forked child.
        failures += _call(function, 0, 1, arguments)
    else:
        for worker in numba.prange(workers):
            failures += _call(function, worker, workers, arguments)
    if failures:
        raise MemoryError("a kernel could not allocate its work arrays")
