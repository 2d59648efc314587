"""A command for the tests to start under mpiexec. Its argument says what the ranks are to do."""

import itertools
import math

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sheettools.cli import common
from sheettools.errors import BadInput, Failure
from sheettools.gravity.mesh.convolution import Convolution
from sheettools.initial.refine import refine
from sheettools.parallel import boxes, ranks
from sheettools.parallel.fft import Transform

app = common.new_app("job")


def same_noise(*shape):
    return np.random.default_rng(shape).normal(size=shape)


def messages():
    me, everyone = ranks.rank(), range(ranks.size())
    assert ranks.total(me + 2**40) == sum(r + 2**40 for r in everyone)
    assert_array_equal(ranks.largest([me, -me]), [everyone[-1], 0])
    assert ranks.collect({"from": "x" * me}) == [{"from": "x" * r} for r in everyone]
    assert np.isnan(ranks.largest(np.nan if me == everyone[-1] else 1.0))
    terms = [1e16, 1.0, -1e16][: ranks.size()]  # their sum depends on the order
    assert ranks.total(terms[me]) == list(itertools.accumulate(terms))[-1]
    assert ranks.on_first(ranks.rank) == 0

    def rows(source, target):  # some are empty
        return same_noise(50 * source * (target + 1), 3)

    before = ranks.bytes_sent()
    for source, arrived in enumerate(ranks.all_to_all([rows(me, r) for r in everyone])):
        assert_array_equal(arrived, rows(source, me))
    assert ranks.bytes_sent() - before == sum(rows(me, r).nbytes for r in everyone if r != me)

    kinds = [rows(me, r) for r in everyone], [np.arange(me + r, dtype=np.int8) for r in everyone]
    floats, counts = ranks.deal(
        *(
            ranks.Dealt(np.concatenate(parts), np.cumsum([0, *map(len, parts)]).tolist())
            for parts in kinds
        )
    )
    assert_array_equal(floats.rows, np.concatenate([rows(r, me) for r in everyone]))
    assert [part.tolist() for part in counts.parts] == [list(range(r + me)) for r in everyone]


def periodic(box, n):
    return tuple(index % n for index in box.indices())


def moves():
    for n, reach in itertools.product((2, 7), (1, 9)):
        grid, me = same_noise(n, n, n, 2), ranks.rank()
        slabs = boxes.slabs((n, n, n), axis=1)
        grown = [domain.grown(reach, reach + 1) for domain in boxes.domains(n)]
        fetched = boxes.fetch(grid[slabs[me].slices], slabs, grown, (n, n, n))
        assert_array_equal(fetched, grid[periodic(grown[me], n)])

        summed, expected = np.full_like(grid[slabs[me].slices], np.nan), np.zeros_like(grid)
        boxes.accumulate(fetched, grown, slabs, (n, n, n), summed)
        for box in grown:
            np.add.at(expected, periodic(box, n), grid[periodic(box, n)])
        assert_allclose(summed, expected[slabs[me].slices], rtol=1e-12)


def transforms():
    for n, (dtype, error) in itertools.product(
        (2, 9, 20), [(np.float32, 1e-5), (np.float64, 1e-13)]
    ):
        fft, grid = Transform(n, dtype), same_noise(n, n, n)
        own, exact = grid[fft.real_box.slices].astype(dtype), np.fft.rfftn(grid)
        modes = fft.forward(own)
        assert_allclose(modes, exact[fft.mode_box.slices], atol=error * math.sqrt(n**3))
        assert_allclose(fft.backward(modes) / n**3, own, atol=error)


def convolutions():
    def smoothing(kx, ky, kz):
        return 1 / (1 + kx**2 + ky**2 + kz**2)

    for n in 4, 9, 20:
        convolution, grid = Convolution(n, smoothing), same_noise(n, n, n)
        planes, k = convolution.slabs[ranks.rank()].slices, np.fft.fftfreq(n, 1 / n)
        own = grid[planes].astype(np.float32)
        convolution.apply(own)
        smooth = np.fft.ifftn(np.fft.fftn(grid) * smoothing(*np.ix_(k, k, k))).real
        assert_allclose(own, smooth[planes], atol=1e-5)


def refinement():
    for n, axis in itertools.product((2, 10), range(3)):
        parts = boxes.slabs((n, n, n), axis)
        own = parts[ranks.rank()]

        def wave(box, spacing, first, n=n):
            x, y, z = (2 * np.pi / n * (first + i * spacing) for i in box.indices())
            return np.cos((n // 2 - 1) * (x - y) + 1) * np.cos(n // 2 * z)

        fine = refine(wave(own, 1, 0), parts, n)
        assert_allclose(fine, wave(own.scaled(2), 0.5, 0.25), atol=2e-6)


def refuse():
    raise BadInput("the cause")


@app.command()
def job(task: str):
    common.start("job", quiet=True, threads=2, on_ranks=True)
    if task == "compute":
        ranks.MESSAGE_BYTES = 1001  # so that messages are cut, in the middle of a number too
        for check in messages, moves, transforms, convolutions, refinement:
            check()
    elif task == "fail-on-last" and ranks.rank() == ranks.size() - 1:
        raise Failure("the cause")
    elif task == "fail-on-first":
        ranks.on_first(refuse)
    finished = ranks.total(1)
    if ranks.rank() == 0:
        print(f"{finished} finished")


if __name__ == "__main__":
    common.run(app)
