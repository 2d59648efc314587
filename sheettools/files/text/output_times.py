"""Lists of output times, as GADGET, AREPO and SWIFT read them."""

import re

import numpy as np

from sheettools.errors import BadInput
from sheettools.files.inputs import shown_name
from sheettools.files.text.cells import without_comment
from sheettools.files.text.encoding import read_text

TITLES = {"redshift": r"redshifts?|z", "a": r"scale[ _-]?factors?|a", "time": r"times?"}
ADD_A_TITLE = "begin it with '# Redshift' or '# Scale Factor'"


class OutputList(tuple[float, ...]):
    """Scale factors from a file, which may serve many runs, and so reach beyond this one."""


def read_output_list(name: str) -> OutputList:
    """A time a line, and a title above them or else scale factors. A 0 beside a time skips it."""
    shown, kind = shown_name(name), None
    times: list[float] = []
    for number, line in enumerate(read_text(name).split("\n"), 1):
        title = re.split(r"[,;\t]", line.strip("# \t"))[0].strip()
        named = [kind for kind, words in TITLES.items() if re.fullmatch(words, title, re.I)]
        if named and not times:
            kind = named[0]
        elif text := without_comment(line).strip():
            first, *rest = re.split(r"[\s,;]+", text.rstrip(",;"))
            try:
                time = float(re.sub("[dD]", "e", first))
            except ValueError:
                raise BadInput(f"{shown}, line {number}: '{first}' is not a time") from None
            if rest and re.match(r"[-+.\d]", rest[0]) and rest not in (["0"], ["1"], ["2"], ["3"]):
                raise BadInput(f"{shown}, line {number}: write one time a line, as in 0.25")
            times += [time] * (rest != ["0"])
    values = np.array(times)
    if not times:
        raise BadInput(f"{shown}: it lists no output times")
    if kind == "time":
        raise BadInput(f"{shown}: it lists times in another code's units: give redshifts instead")
    if kind is None and (values.min() <= 0 or (len(times) > 1 and (np.diff(values) < 0).all())):
        raise BadInput(f"{shown}: these look like redshifts, but it does not say: {ADD_A_TITLE}")
    least = -1 if kind == "redshift" else 0
    if not (valid := (values > least) & np.isfinite(values)).all():
        raise BadInput(f"{shown}: its times must be above {least}, got {values[~valid][0]:g}")
    return OutputList(np.unique(1 / (1 + values) if kind == "redshift" else values).tolist())
