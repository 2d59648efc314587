"""Measures of a drawn picture."""

import itertools

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.legend import Legend
from matplotlib.transforms import Bbox

LONG = "a_rather_long_name_for_a_run_with_$mass$_250eV_and_seed_12345.hdf5"


def assert_legible(figure):
    """All the text that is really drawn lies within the picture, and apart."""
    drawn, draw_text = {}, RendererAgg.draw_text

    def record(self, *arguments, mtext=None, **keywords):
        if mtext is not None:
            drawn[mtext] = Bbox(mtext.get_window_extent(self).get_points()).padded(-1)
        draw_text(self, *arguments, mtext=mtext, **keywords)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RendererAgg, "draw_text", record)
        FigureCanvasAgg(figure).draw()
    assert drawn
    for text, box in drawn.items():
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (one, first), (other, second) in itertools.combinations(drawn.items(), 2):
        assert not first.overlaps(second), (one, other)


def assert_legends_cover_nothing(figure, dpi=100):
    """Each lies within the picture, and off all axes, titles and other legends. Counts them."""
    figure.set_dpi(dpi)
    FigureCanvasAgg(figure).draw()
    legends = figure.findobj(Legend)
    others = [part for axes in figure.axes for part in (axes, *axes.child_axes)]
    others += [
        t for a in figure.axes for t in (a.title, a.yaxis.offsetText, *a.texts) if t.get_text()
    ]
    for legend in legends:
        box = legend.get_window_extent().padded(-0.5)
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
        for other in {*others, *legends, *figure.texts} - {legend}:
            assert not box.overlaps(other.get_window_extent()), other
    for axes in figure.axes:
        assert min(axes.bbox.size) > 0.4 * dpi  # nor is the room taken from the data
    return len(legends)
