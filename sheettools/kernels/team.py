"""Kernels that all threads work on together, with no Python between them.

A substep has a dozen loops of about 0.1 ms, which is what it takes to wake a thread and pass it the
interpreter. So between jobs the other threads stay in compiled code, and watch a board. Each takes
the pieces of its own share of a job, and then what is left of the others'. None waits for a thread
that has not turned up.
"""

import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import callconv, cgutils, types
from numba.extending import intrinsic

from sheettools.kernels.compiler import inline, kernel, kernel_for, subroutine
from sheettools.parallel import threads

EAGER_LOOKS = 1 << 13  # an idle helper watches for about 3 ms, and then sleeps until the next job

# The board has rows of two cache lines: the job, what all threads write, the mutex and the
# condition variable of those that sleep, and then one for each thread.
_JOB, _SHARED, _MUTEX, _CONDITION, _THREADS = range(5)
_ROW = 16
_OPEN, _CODE, _ARGUMENTS, _ITEMS, _GRAIN, _SHIFT = range(6)  # _OPEN is 0, or the job's number
_INSIDE, _TOTAL, _ERROR, _NUMBER, _ASLEEP = range(5)

_I64 = ir.IntType(64)
_PIECE_CODE = ir.FunctionType(_I64, [_I64] * 5)
_intrinsic: Any = intrinsic  # callers do not pass its first argument


def _posix(name: str, pointers: int) -> Any:
    return types.ExternalFunction(name, types.int32(*[types.uintp] * pointers))


_give_way = _posix("sched_yield", 0)
_make_mutex, _make_condition = _posix("pthread_mutex_init", 2), _posix("pthread_cond_init", 2)
_lock, _unlock = _posix("pthread_mutex_lock", 1), _posix("pthread_mutex_unlock", 1)
_wait, _broadcast = _posix("pthread_cond_wait", 2), _posix("pthread_cond_broadcast", 1)


class Piece(NamedTuple):
    start: int
    stop: int
    thread: int


class _Team:
    """Helpers serve for as long as the board has the number of their shift."""

    def __init__(self) -> None:
        self.board, self.shift, self.leading = np.zeros((0, _ROW), np.int64), -1, threading.Lock()

    def present(self) -> np.ndarray:
        if len(self.board) != _THREADS + threads.count():
            self.board, self.shift = np.zeros((_THREADS + threads.count(), _ROW), np.int64), -1
            _prepare(self.board)
        board = self.board
        if threads.count() > 1 and board[_JOB, _SHIFT] != self.shift:
            self.shift = shift = _next_shift(board)
            _serve(board, 0, -1)  # compiled by this thread
            threads.lend(lambda thread: _serve(board, thread, shift), lambda: _next_shift(board))
        return board


_team = _Team()
os.register_at_fork(after_in_child=lambda: _Team.__init__(_team))


def shared(function: Callable[..., int | None]) -> Callable[..., int]:
    """Make `function(piece, *arguments)` a kernel that is called as `(items, grain, *arguments)`.

    Pieces have `grain` items whatever the number of threads. Returns the sum of their results,
    or raises what one of them raised.
    """
    work = subroutine(function)

    def launch(board: np.ndarray, items: int, grain: int, *arguments: Any) -> int:
        code, address = _bound(work, arguments)
        return _lead(board, items, grain, code, address)

    launcher = kernel_for(function, launch)

    def call(items: int, grain: int, *arguments: Any) -> int:
        with _team.leading:
            try:
                return launcher(_team.present(), items, grain, *arguments)
            except Exception as error:  # compiled code has no traceback
                error.add_note(f"in the kernel {function.__module__}.{function.__name__}")
                raise

    return call


@subroutine
def _lead(board: np.ndarray, items: int, grain: int, code: int, address: int) -> int:
    job, common, count = board[_JOB], board[_SHARED], len(board) - _THREADS
    job[_CODE], job[_ARGUMENTS], job[_ITEMS], job[_GRAIN] = code, address, items, grain
    common[_TOTAL], common[_ERROR], common[_NUMBER] = 0, 0, common[_NUMBER] + 1
    for thread in range(count):
        board[_THREADS + thread, 0] = -(-items // grain) * thread // count
    if items > grain:
        fetch_add(job, _OPEN, common[_NUMBER])
        _wake(board)
    _take_pieces(board, 0)
    if items > grain:
        fetch_add(job, _OPEN, -common[_NUMBER])
        while _read(common, _INSIDE):
            _give_way()
    if common[_ERROR]:
        _raise(common[_ERROR])
    return common[_TOTAL]


@subroutine
def _take_pieces(board: np.ndarray, thread: int) -> None:
    job, count, total = board[_JOB], len(board) - _THREADS, 0
    items, grain, error = job[_ITEMS], job[_GRAIN], board[_SHARED, _ERROR:].ctypes.data
    for turn in range(count):
        owner = (thread + turn) % count
        end = -(-items // grain) * (owner + 1) // count
        number = fetch_add(board[_THREADS + owner], 0, 1)
        while number < end:
            start, stop = number * grain, min((number + 1) * grain, items)
            total += _run(job[_CODE], job[_ARGUMENTS], start, stop, thread, error)
            number = fetch_add(board[_THREADS + owner], 0, 1)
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
        else:
            _sleep(board, shift, done)
            looks = 0


@inline
def _sleep(board: np.ndarray, shift: int, done: int) -> None:
    """It is counted before its last look, so either it sees the news or the bringer sees it."""
    job, mutex = board[_JOB], board[_MUTEX].ctypes.data
    _lock(mutex)
    fetch_add(board[_SHARED], _ASLEEP, 1)
    if _read(job, _OPEN) in (0, done) and _read(job, _SHIFT) == shift:
        _wait(board[_CONDITION].ctypes.data, mutex)
    fetch_add(board[_SHARED], _ASLEEP, -1)
    _unlock(mutex)


@inline
def _wake(board: np.ndarray) -> None:
    if _read(board[_SHARED], _ASLEEP):
        _lock(board[_MUTEX].ctypes.data)
        _broadcast(board[_CONDITION].ctypes.data)
        _unlock(board[_MUTEX].ctypes.data)


@kernel
def _prepare(board: np.ndarray) -> None:
    _make_mutex(board[_MUTEX].ctypes.data, 0)
    _make_condition(board[_CONDITION].ctypes.data, 0)


@kernel
def _next_shift(board: np.ndarray) -> int:
    """Send any helpers back to Python, and return the number of the shift that follows."""
    ended = fetch_add(board[_JOB], _SHIFT, 1)
    _wake(board)
    return ended + 1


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
    """The addresses of code that does a piece, and of its arguments. See `_run`."""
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
        given = [context.make_tuple(body, piece, code.args[1:4]), *given]
        status, result = context.call_internal_no_propagate(body, compiled.fndesc, inner, given)
        result = result if isinstance(inner.return_type, types.Integer) else _I64(0)
        with body.if_then(status.is_error, likely=False):
            error = body.inttoptr(code.args[4], _I64.as_pointer())
            body.store_atomic(body.ptrtoint(status.excinfoptr, _I64), error, "monotonic", 8)
        body.ret(result)
        addresses = builder.ptrtoint(code, _I64), builder.ptrtoint(kept, _I64)
        return context.make_tuple(builder, signature.return_type, addresses)

    return types.UniTuple(types.int64, 2)(work, arguments), emit


@_intrinsic
def _run(_: Any, code: Any, arguments: Any, start: Any, stop: Any, thread: Any, error: Any) -> Any:
    """Do a piece. If it raises, the address of numba's record of that is left at `error`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _PIECE_CODE.as_pointer()), values[1:])

    return types.int64(*[types.int64] * 6), emit


@_intrinsic
def _raise(_: Any, record: Any) -> Any:
    """Raise here what `_run` has caught, on whichever thread."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        calls, record = context.call_conv, builder.inttoptr(values[0], callconv.excinfo_ptr_t)
        status = calls._get_return_status(builder, callconv.RETCODE_USEREXC, record)
        with builder.if_then(status.is_error):  # always, but the block must stay open
            calls.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.void(types.int64), emit
