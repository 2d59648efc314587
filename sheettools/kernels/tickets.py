"""Sharing out uneven work inside a kernel, where no thread has to wait for the interpreter.

The pieces of work are numbered. Thread t starts with piece t, and then draws the number of its next
from a counter that all threads share.
"""

from typing import Any

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from sheettools.parallel import threads

_intrinsic: Any = intrinsic  # callers do not pass its first argument


def ticket_counter() -> np.ndarray:
    return np.array([threads.count()], np.int64)


@_intrinsic
def next_ticket(_: Any, counter: Any) -> Any:
    """Only in kernels."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", address, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(counter), generate
