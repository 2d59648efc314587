"""Lists of output times, as GADGET, AREPO and SWIFT read them."""

import re

import numpy as np

from sheettools import report
from sheettools.errors import BadInput
from sheettools.files.inputs import shown_name
from sheettools.files.text.cells import without_comment
from sheettools.files.text.encoding import read_text

ADD_A_TITLE = "begin it with '# Redshift' or '# Scale Factor'"
FLAGS = "0", "1", "2", "3"  # AREPO's, beside a time

_NEVER = "(?!)"
# What a list may hold: by its title, and by a word anywhere in a remark.
_KINDS = {
    "logarithms or 1 + z": (r"(log(10)?|ln|lg) ?[az]\b|(log(10)?|ln) (of |1\+z)|1\+z|z\+1", _NEVER),
    "redshifts": (r"red ?shifts?\b|z(s|out|red)?\b", r"red ?shift|\bin z\b"),
    "scale factors": (
        r"(scale|expansion) ?(factor|parameter)s?\b|a(exp|out)\b"
        r"|a\b(?! (?!(z|red\w+|exp|out)\b)[a-z])",
        r"(scale|expansion) ?factor|\baexp\b",
    ),
    "distances": (r"(comoving |luminosity )?distances?\b|chi\b", r"distance|[kmg]pc\b"),
    "times in another code's units": (
        r"(cosmic|look ?back|conformal|physical|proper) ?times?\b|ages?\b|t\b|times?$",
        r"\b[kmg]?yrs?\b|years|look ?back|(cosmic|conformal) time|\bages?\b|(internal|code) units",
    ),
    "numbers of outputs or steps": (r"(index|snap ?num|number|step)s?$", _NEVER),
}
_IDLE = re.compile(
    r"((the|my|all|(a )?list|of|outputs?|snap(shot)?s?|desired|requested|target|columns?|1) )*"
)
_SINGLE_VALUE = re.compile(r"\b[a-z_]+ ?= ?[\d.]+(?![\d./])|redshift [\d.]+|[\d.]+ ?[kmg](pc|yr)")


class OutputList(tuple[float, ...]):
    """Scale factors from a file, which may serve many runs, and so reach beyond this one."""


def read_output_list(name: str) -> OutputList:
    return parse_output_list(read_text(name), shown_name(name))


def parse_output_list(text: str, name: str) -> OutputList:
    """A time a line, and a title above them or else scale factors. A 0 beside a time skips it."""
    titles: list[str] = []
    mentions: set[str] = set()
    rows: dict[int, str] = {}
    has_begun = False
    for number, line in enumerate(text.split("\n"), 1):
        row = without_comment(line).replace('"', "").rstrip(" \t,;").lstrip()
        has_begun |= bool(re.match(r"[-+.,;\d]", row))
        titled, mentioned = ([], set()) if has_begun else _kinds_in(line)
        mentions |= mentioned
        if titled:  # any text above it was a heading
            titles, rows = titled, {}
        elif row:
            rows[number] = re.sub(r"^(\d+),(\d+) *;", r"\1.\2;", row)
    values: np.ndarray = np.array(_times(name, rows, has_flags=len(titles) < 2), float)
    if not len(values):
        raise BadInput(f"{name}: it lists no output times")
    kind = titles[0] if titles else _untitled(name, values, mentions)
    if kind not in ("redshifts", "scale factors"):
        raise BadInput(
            f"{name}: by its header it lists {kind}: give redshifts or scale factors instead, and "
            f"{ADD_A_TITLE}"
        )
    least = -1 if kind == "redshifts" else 0
    if not (valid := (values > least) & np.isfinite(values)).all():
        raise BadInput(f"{name}: its times must be above {least}, got {values[~valid][0]:g}")
    return OutputList(np.unique(1 / (1 + values) if kind == "redshifts" else values).tolist())


def _kinds_in(line: str) -> tuple[list[str], set[str]]:
    """What the line titles, in the order of the columns; and what it only mentions."""
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", line).lower().replace(" + ", "+")
    text = _SINGLE_VALUE.sub(" value ", text)
    mentions = {
        kind for kind, (_, word) in _KINDS.items() if re.search(word, text.replace("_", " "))
    }
    is_gadgets = re.search(r"(output|snapshot|list).*times?\b", text)  # its times are scale factors
    text = re.sub(r"[^a-z\d+,;]+", " ", text).strip(" ,;")
    titles: list[str] = []
    for cell in re.split(" ?[,;] ?", text)[:2]:
        cell = cell[_IDLE.match(cell).end() :]  # type: ignore[index, union-attr]  # it always matches
        for kind, (title, _) in _KINDS.items():
            if (found := re.match(title, cell)) and not (
                is_gadgets and found[0].startswith("time")
            ):
                rest = cell[found.end() :].strip()
                beside = [each for each, (other, _) in _KINDS.items() if re.fullmatch(other, rest)]
                titles += [kind, *beside]
                break
        if not titles:
            break
    is_prose = len(set(titles)) < 2 and {"redshifts", "scale factors"} <= {*titles, *mentions}
    if is_prose and titles == ["redshifts"]:  # as in "redshifts, converted to scale factors"
        return [], mentions | {"redshifts"}
    return list(dict.fromkeys(titles)), mentions


def _times(name: str, rows: dict[int, str], has_flags: bool) -> list[float]:
    has_commas = all(re.fullmatch(r"\d+(,\d+)?", row) for row in rows.values())
    times = []
    for number, row in rows.items():
        if has_commas and "," in row and has_flags:
            if all(each.partition(",")[2] in FLAGS for each in rows.values()):
                raise BadInput(f"{name}, line {number}: '{row}' may be one number or two: use 0.25")
            row = row.replace(",", ".")
        first, *rest = re.split(r"[\s,;]+", row)
        try:
            time = float(re.sub("[dD]", "e", first))
        except ValueError:
            raise BadInput(f"{name}, line {number}: '{first}' is not a time") from None
        rest *= has_flags
        if rest and re.match(r"[-+.\d]", rest[0]) and (len(rest) > 1 or rest[0] not in FLAGS):
            raise BadInput(f"{name}, line {number}: write one time a line, as in 0.25")
        times += [time] * (rest != ["0"])
    return times


def _untitled(name: str, values: np.ndarray, mentions: set[str]) -> str:
    """Scale factors, as for GADGET, unless the numbers or a remark speak against that."""
    like_redshifts = values.min() <= 0 or (len(values) > 1 and (np.diff(values) < 0).all())
    if mentions and not mentions & {"redshifts", "scale factors"}:
        return min(mentions)
    if mentions == {"redshifts"} and like_redshifts:
        return "redshifts"
    if like_redshifts and mentions != {"scale factors"}:
        raise BadInput(f"{name}: these look like redshifts, but it does not say: {ADD_A_TITLE}")
    if "redshifts" in mentions:
        raise BadInput(f"{name}: its header speaks of redshifts, but is no title: {ADD_A_TITLE}")
    if not mentions and values.max() > 1.001:
        report.warn(
            f"{name} has no title, so its times, up to {values.max():g}, are taken as scale "
            f"factors: {ADD_A_TITLE}"
        )
    return "scale factors"
