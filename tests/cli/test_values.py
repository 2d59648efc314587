from functools import partial

import pytest

from sheettools.commands import values
from sheettools.errors import BadInput

duration = partial(values.duration, "--flag")
scale_factors = partial(values.scale_factors, "--flag")
triple = partial(values.triple, "--flag")


@pytest.mark.parametrize(
    ("parse", "texts", "value"),
    [
        (values.wdm_mass, ["250eV", "0.25keV", "0.25", "2.5e2 ev", ".25KeV"], 0.25),
        (duration, ["5400", "5400s", "90min", "1.5h", "01:30:00", "0-01:30:00"], 5400),
        (scale_factors, ["0.3,0.5", "0.5, 0.3", "0.3 0.5 0.5", "0.3,0.5,"], (0.3, 0.5)),
        (scale_factors, ["0.25:1:3", "z=3:z=0:3", "0.25:0.5:2,1"], (0.25, 0.5, 1)),
        (values.memory, ["2GB", "2g", "2000 MB", "2e6kB", "1953125KiB"], 2e9),
        (triple, ["1,-2.5,3", "1 -2.5 3e0"], (1, -2.5, 3)),
        (values.wave, ["1,-2,0:0.5", "1, -2, 0 : .5"], ((1, -2, 0), 0.5)),
    ],
)
def test_spellings_of_a_value(parse, texts, value):
    assert [parse(text) for text in texts] == [value] * len(texts)


@pytest.mark.parametrize(
    ("parse", "texts"),
    [
        (values.wdm_mass, ["3kg", "keV", "0", "-1keV", "1e999"]),
        (duration, ["soon", "0s", "-5min", "3 weeks", "1:30"]),
        (scale_factors, ["0,1", "0.3,,0.5", "0.3;0.5", "1:0.5:3", "0.1:1", "0.1:1:1", "0.1:1:2.5"]),
        (values.memory, ["400", "0MB", "-1GB", "1kB", "lots"]),
        (triple, ["1,2", "1,2,3,4", "1,2,inf"]),
        (values.wave, ["1,0,0", "1,0:1", "0.5,0,0:1", "1,0,0:nan"]),
    ],
)
def test_bad_values_name_the_flag(parse, texts):
    for text in [*texts, "", "nan", "inf"]:
        with pytest.raises(BadInput, match=r"^--"):
            parse(text)
