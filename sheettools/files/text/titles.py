"""The titles of columns in a header, brought to one spelling."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

LONGEST_LINE = 4000  # a longer one is no row of titles

_RESPELT = [
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"(?<=_)\{\\rm +", ""),
        (r"\\(math\w+|text\w*|rm|left|right|operatorname)|[${}\"']", ""),
        (r"\\[,;! ]|~", " "),
        (r"\\(cdot|times)|[·⋅×]", "*"),
        (r"\\(?=log|ln)|\\", ""),
        (r"\*\*", "^"),
        (r"(lambda|λ) ?cdm", "lcdm"),
        (r"\|(\w[^\s|]*)\|(?=\^)", r"\1"),
        (r"[δ∆]", "delta"),
        ("π", "pi"),
        ("[θϑ]", "theta"),
        ("ξ", "xi"),
        ("σ", "sigma"),
        ("[φϕ]", "phi"),
        ("ψ", "psi"),
        (r"[−–]", "-"),
        (r"megaparsecs?", "mpc"),
        (r"kiloparsecs?", "kpc"),
        (r"\bc([km]pc)", r"\1"),
        (r"little[ _-]?h|hubble(?= ?[/*] ?[km]pc)|\bh_?100", "h"),
        (r"[ *]?h\^0\b", ""),
        (r"\bnot (in )?\S*pc\S*", ""),
        (r"wave[ _-]?(number|vector)s?(?: k\b)?", "k"),
        (r"non[ _-]?linear", "nonlinear"),
        (r"dimensionless[ _](linear )?(matter )?power([ _]spectrum)?( delta\S*)?", "delta2"),
        (r"power[ _]?spectrum(?: p(\(k\))?(?!\S))?", "power"),
        (r"transfer[ _]?functions?(?: t(\(k\))?(?!\S))?", "transfer"),
        (r"\b(linear|nonlinear|total|matter) (?=(linear |matter )?(power|transfer|p\b))", r"\1_"),
        (r"(natural log(arithm)?|log_?e)(?![a-z])( of)?", "ln"),
        (r"\b(log(arithm)?[_ ]?10|lg(?![a-jl-oq-z]))( of\b)?", "log10"),
        (r"\blog(arithm)? of\b", "log"),
        (r" ?= ?", "="),
    )
]
_SUPERSCRIPT = re.compile("[⁻⁰¹²³⁴-⁹]+")
_LEAD = re.compile(r"^[ #%!/]*((col(umn)?s?|fields|format|variables|titles|names) ?[:=] *)?")
_NUMBERED = re.compile(r"(?<![^\s,;|])(?:col(?:umn)?\.? ?)?[(\[]?(\d{1,3})(?:[:)\]=]|\.(?!\d)) *")
_ONE_A_LINE = re.compile(r"(?:col(?:umn)?\.? ?)?[(\[]?(\d{1,3})[ :)\]=.-]+(\S.*)")
_GOES_ON = re.compile(  # a word that belongs to the title before it
    r"[\[(/*^=]|(in|at|per|units?|of|inverse|h|h[/^*-].*|1/.*|h?[kmg]pc.*|2\*?pi.*|pi\^?2.*)$"
)
_IS_OPEN = re.compile(r"([/*=]|\b(log|log10|ln|in|at|of|per|inverse|k\^?3))$")


def respelt(text: str) -> str:
    """In lower case and plain letters, without LaTeX, and with one word for one thing."""
    text = _SUPERSCRIPT.sub(r"^\g<0>", text[:LONGEST_LINE])
    text = unicodedata.normalize("NFKC", text).lower()
    for pattern, replacement in _RESPELT:
        text = pattern.sub(replacement, text)
    return text


def title_rows(header: Sequence[str]) -> Iterator[list[str]]:
    """Every way to cut a line into titles, from the last line up; then a list, a title a line."""
    lines = [_LEAD.sub("", respelt(line)).rstrip() for line in header]
    for line in reversed(lines):
        numbered = _NUMBERED.split(line)
        if len(numbered) > 3 and numbered[1::2] == [str(i + 1) for i in range(len(numbered) // 2)]:
            yield [title.strip(" \t,;|") for title in numbered[2::2]]
            continue
        for separator in (";", r"\|", "\t", ",", " and | vs\\.? ", r"\s{2,}"):
            if len(cells := outside_brackets(line.rstrip(",;|"), separator)) > 1:
                yield cells
        words = outside_brackets(line.strip(), r"[\s,;|]+")
        yield _joined(words, _GOES_ON)
        yield _joined(words, re.compile(f"[za]=|{_GOES_ON.pattern}"))
    listed = {int(found[1]): found[2] for line in lines if (found := _ONE_A_LINE.fullmatch(line))}
    if len(listed) > 1 and max(listed) - min(listed) == len(listed) - 1 and min(listed) < 2:
        yield [listed[number] for number in sorted(listed)]


def outside_brackets(text: str, separator: str) -> list[str]:
    """The text, split at this pattern wherever no bracket is open."""
    cells, start = [], 0
    for found in re.finditer(separator, text):
        cell = text[start : found.start()]
        if cell.count("(") + cell.count("[") <= cell.count(")") + cell.count("]"):
            cells.append(cell.strip())
            start = found.end()
    return [*cells, text[start:].strip()]


def _joined(words: Sequence[str], goes_on: re.Pattern[str]) -> list[str]:
    titles: list[str] = []
    for word in filter(None, words):
        if titles and (goes_on.match(word) or _IS_OPEN.search(titles[-1])):
            titles[-1] += f" {word}"
        else:
            titles.append(word)
    return titles
