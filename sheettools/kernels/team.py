"""Kernels that all threads work on together, with no Python between them.

A substep has a dozen loops of about 0.1 ms, which is what it takes to wake a thread and pass it the
interpreter. So between jobs the other threads stay in compiled code, and watch a board. Each takes
the pieces of its own share of a job, and then what is left of the others'. None waits for a thread
that has not turned up.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from sheettools.kernels.compiler import kernel, kernel_for, subroutine
from sheettools.parallel import threads

# An idle helper looks at the board without a break for about 3 ms. It then naps between looks, for
# longer than a kernel takes to compile, and then leaves.
EAGER_LOOKS, ALL_LOOKS, NAP_MICROSECONDS = 1 << 13, 1 << 17, 500

# The board has rows of two cache lines: the job, what all threads write, and then one for each.
_JOB, _SHARED, _THREADS, _ROW = 0, 1, 2, 16
_OPEN, _CODE, _ARGUMENTS, _ITEMS, _GRAIN, _SHIFT = range(6)  # _OPEN is 0, or the job's number
_INSIDE, _TOTAL, _FAILED, _NUMBER = range(4)

_I64 = ir.IntType(64)
_PIECE_CODE = ir.FunctionType(_I64, [_I64] * 4)
_intrinsic: Any = intrinsic  # callers do not pass its first argument
_give_way: Any = types.ExternalFunction("sched_yield", types.int32())
_nap: Any = types.ExternalFunction("usleep", types.int32(types.uint32))


class Piece(NamedTuple):
    start: int
    stop: int
    thread: int


class _Team:
    """Helpers serve for as long as the board has the number of their shift."""

    board, shift, leading = np.zeros((0, _ROW), np.int64), -1, threading.Lock()

    def present(self) -> np.ndarray:
        if len(self.board) != _THREADS + threads.count():
            self.board, self.shift = np.zeros((_THREADS + threads.count(), _ROW), np.int64), -1
        board = self.board
        if board[_JOB, _SHIFT] != self.shift:
            self.shift = shift = int(board[_JOB, _SHIFT])
            if threads.count() > 1:
                _serve(board, 0, -1)  # compiled by this thread
                threads.lend(
                    lambda thread: _serve(board, thread, shift), lambda: _end(board, shift)
                )
        return board


_team = _Team()


def shared(function: Callable[..., int | None]) -> Callable[..., int]:
    """Make `function(piece, *arguments)` a kernel that is called as `(items, grain, *arguments)`.

    Pieces have `grain` items whatever the number of threads. Returns the sum of their results.
    """
    work = subroutine(function)

    def launch(board: np.ndarray, items: int, grain: int, *arguments: Any) -> tuple[int, int]:
        code, address = _bound(work, arguments)
        return _lead(board, items, grain, code, address)

    launcher = kernel_for(function, launch)

    def call(items: int, grain: int, *arguments: Any) -> int:
        with _team.leading:
            total, failed = launcher(_team.present(), items, grain, *arguments)
        if failed:
            raise IndexError(f"{function.__name__} went out of bounds")
        return total

    return call


@subroutine
def _lead(board: np.ndarray, items: int, grain: int, code: int, address: int) -> tuple[int, int]:
    job, common, count = board[_JOB], board[_SHARED], len(board) - _THREADS
    job[_CODE], job[_ARGUMENTS], job[_ITEMS], job[_GRAIN] = code, address, items, grain
    common[_TOTAL], common[_FAILED], common[_NUMBER] = 0, 0, common[_NUMBER] + 1
    for thread in range(count):
        board[_THREADS + thread, 0] = -(-items // grain) * thread // count
    if items > grain:
        fetch_add(job, _OPEN, common[_NUMBER])
    _take_pieces(board, 0)
    if items > grain:
        fetch_add(job, _OPEN, -common[_NUMBER])
        while _read(common, _INSIDE):
            _give_way()
    return common[_TOTAL], common[_FAILED]


@subroutine
def _take_pieces(board: np.ndarray, thread: int) -> None:
    job, count, total = board[_JOB], len(board) - _THREADS, 0
    items, grain = job[_ITEMS], job[_GRAIN]
    for turn in range(count):
        owner = (thread + turn) % count
        end = -(-items // grain) * (owner + 1) // count
        number = fetch_add(board[_THREADS + owner], 0, 1)
        while number < end:
            start, stop = number * grain, min((number + 1) * grain, items)
            result = _run(job[_CODE], job[_ARGUMENTS], start, stop, thread)
            if result < 0:
                board[_SHARED, _FAILED] = 1
            total, number = total + result, fetch_add(board[_THREADS + owner], 0, 1)
    fetch_add(board[_SHARED], _TOTAL, total)


@kernel
def _serve(board: np.ndarray, thread: int, shift: int) -> None:
    job, common, done, looks = board[_JOB], board[_SHARED], 0, 0
    while _read(job, _SHIFT) == shift:
        number, looks = _read(job, _OPEN), looks + 1
        if number and number != done:
            fetch_add(common, _INSIDE, 1)
            if _read(job, _OPEN) == number:  # else it has been closed since
                _take_pieces(board, thread)
            fetch_add(common, _INSIDE, -1)
            done, looks = number, 0
        elif looks < EAGER_LOOKS:
            _give_way()
        elif looks < ALL_LOOKS:
            _nap(NAP_MICROSECONDS)
        else:
            fetch_add(job, _SHIFT, 1)


def _end(board: np.ndarray, shift: int) -> None:
    board[_JOB, _SHIFT] += board[_JOB, _SHIFT] == shift


def _word(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@_intrinsic
def fetch_add(_: Any, words: Any, index: Any, amount: Any) -> Any:
    """In kernels: add to one of some int64 as a single step, and return what it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = _word(context, builder, signature, values)
        return builder.atomic_rmw("add", word, values[2], "seq_cst")

    return types.int64(words, types.int64, types.int64), emit


@_intrinsic
def _read(_: Any, words: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_word(context, builder, signature, values), "seq_cst", 8)

    return types.int64(words, types.int64), emit


@_intrinsic
def _bound(typing: Any, work: Any, arguments: Any) -> Any:
    """The addresses of code that does a piece (−1 if that raises), and of its arguments."""
    piece = types.NamedUniTuple(types.int64, 3, Piece)
    inner = typing.resolve_function_type(work, (piece, *arguments), {})

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kept, compiled = (
            cgutils.alloca_once_value(builder, values[1]),
            work.dispatcher.overloads[inner.args],
        )
        context.add_linking_libs([compiled.library])
        code = ir.Function(builder.module, _PIECE_CODE, builder.module.get_unique_name("piece"))
        code.linkage, body = "internal", ir.IRBuilder(code.append_basic_block())
        given = cgutils.unpack_tuple(body, body.load(body.inttoptr(code.args[0], kept.type)))
        given = [context.make_tuple(body, piece, code.args[1:]), *given]
        status, result = context.call_internal_no_propagate(body, compiled.fndesc, inner, given)
        result = result if isinstance(inner.return_type, types.Integer) else _I64(0)
        body.ret(body.select(status.is_error, _I64(-1), result))
        addresses = builder.ptrtoint(code, _I64), builder.ptrtoint(kept, _I64)
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(work, arguments), emit


@_intrinsic
def _run(_: Any, code: Any, arguments: Any, start: Any, stop: Any, thread: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _PIECE_CODE.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 5), emit
