"""What a title or a remark in a table of spectra says: quantity, unit, logarithm and redshift.

All text here has been through `titles.respelt`.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass

_POWER = r"(?:\^? ?\([-+]?[13]\)|\^ ?[-+]?[13]|-?[13])(?![\d./])"
_H = rf"(?:inv_?)?h(?:_?inv)?(?:{_POWER})?"
_LENGTH = rf"[kmg]?pc(?:{_POWER})?"
_BETWEEN = r"[ _]?(?:[/*.]|per|over)?[ _]?"
_UNIT = re.compile(
    rf"(?<![a-z])(?:\(?{_H}\)?{_BETWEEN}\(?{_LENGTH}"
    rf"|(?:1 ?/ ?|1_over_|(?:inv|inverse|per|cubic)[ _]?)?\(?{_LENGTH}"
    rf"(?:{_BETWEEN}{_H}(?![a-z=]|/[kmg]?pc))?)(?:\)(?:{_POWER})?)?(?![a-z])"
)
_OF_A_VALUE = re.compile(r"((?<![\w^.-])[\d.]+(e[-+]?\d+)? ?[\[(]?|km ?/ ?s ?/ ?|s\^?-1 )$")
_WITHOUT_H = re.compile(r"\b(no|without|free of) (factors? of )?h\b|\bh-free")
_NUMBER = r"((?:\d+(?:[.p]\d+)?|\.\d+)(?:e[-+]?\d+)?)"
_TIME = re.compile(
    rf"(?<![a-z])(?:(?:z(?:_?(?:out|pk))?|redshift)[=:_ ]? ?"
    rf"|(?<!_)(a=|aexp=|scale factor[=: ] ?)){_NUMBER}"
)
_LOGARITHM = re.compile(r"(log10|log|ln)[_ ]*")
_CUBED_2PI = r"\(2 ?\*? ?pi\)\^?3|8 ?\*? ?pi\^?3"
_OF = r"(?:k|[wcl]+dm)?(?:_\w+)?(?:\(\w*\))?(?:_\w+)?"  # a species, and an argument
_RATIO = r"[_ ]?(ratio|rel(ative)?|suppression)"
POWER_RATIO = (
    rf"(?:p|power|delta\^?2){_OF}(?: ?/ ?|_over_)(?:p|power|delta\^?2){_OF}(?![a-z])"
    rf"|(?:pk?|p\(k\)|power){_RATIO}|ratio_pk?"
)
TRANSFER_RATIO = rf"(?:t|d|delta){_OF}(?: ?/ ?|_over_)(?:t|d|delta){_OF}(?![a-z])"
_NAMES = {  # tried in this order
    "t2/t2": rf"{POWER_RATIO}|{TRANSFER_RATIO}[)\]]\^?2|t\S*\^2\S* ?/ ?t\S*",
    "t/t": rf"{TRANSFER_RATIO}|sqrt ?[(\[]?({POWER_RATIO})|(tk?|transfer){_RATIO}|ratio_tk?",
    "ratio": r"ratio|suppression",
    "delta2": r"(delta|del|d)_?(\^?2|sq(uared)?)|delta(?=\S*\^2)|variance"
    r"|k\^?3[ *_]*p.*2 ?\*? ?pi\^?2.*|p\S*[ *]+k\^?3.*2 ?\*? ?pi\^?2.*|k\^?3 ?/.*pi\^?2.*p.*",
    "k3p": r"k\^?3[ *_]*pk?|p(k|\(k\))?[ *]+k\^?3",
    "root": r"sqrt ?\(?pk?",
    "t2": r"(tk?|transfer)(_[a-z]+)?(\(k\))?(\^?2|[_ ]?sq(uared)?)|t_\w+(\(k\))?\^2",
    "k": r"k(?:h|val(?:ue)?s?)?",
    "p": r"power|pow|spectrum|p[ks]?(?=(lin|nl|tot|m|mm|cb|cdm|wdm|b|z)?(?![a-z]))",
    "t": r"transfer|tf|tk?(?=(tot|m|cdm|b)?(?![a-z]))",
    "d": r"d(?=_)|d$|delta(?=_)",
}
_IDLE_WORDS = {"k", "z", "a", "h", "in", "at", "of", "units", "unit", "lin", "linear", "l", "the"}
_IDLE_WORDS |= {"ap", "pi", "dimensionless"}
_TOTALS = ({"m", "mm", "matter"}, {"tot", "total", "dtot", "all"})  # the better first
_NONLINEAR = {"nl", "nonlin", "nonlinear", "halofit", "hmcode"}
_NO_DENSITY = re.compile(
    r"err\w*|sig(ma)?|std|var|noise|shot"
    r"|\w*theta\w*|vel\w*|div\w*|[vt](cdm|bar|[bcm]|tot\w*)?|vv|tt|d[vt]|[vt]d"  # velocities
    r"|phi\w*|psi\w*|weyl|eta|potential|prime"  # the metric
)
_NO_DARK_MATTER = {"b", "bar", "dbar", "baryon", "baryons", "g", "photon", "nu", "ur", "gas"}
_NO_DARK_MATTER |= {"fld", "scf", "dr", "idr"}
RATIOS = "t/t", "t2/t2", "ratio"


@dataclass(frozen=True)
class Unit:
    """The length in which k or P is measured."""

    length: str = "Mpc"
    over_h: bool = True

    def size(self, hubble: float) -> float:
        """In Mpc/h."""
        megaparsecs = {"pc": 1e-6, "kpc": 1e-3, "Mpc": 1, "Gpc": 1e3}[self.length]
        return megaparsecs * (1 if self.over_h else hubble)

    @property
    def of_k(self) -> str:
        return f"{'h' if self.over_h else 1}/{self.length}"

    @property
    def of_power(self) -> str:
        return f"({self.length}/h)³" if self.over_h else f"{self.length}³"


@dataclass(frozen=True)
class Title:
    text: str = ""
    quantity: str | None = None  # a key of `_NAMES`, or "z" for a column of redshifts
    logarithm: str | None = None  # log10, ln, or log for either
    unit: Unit | None = None
    redshift: float | None = None
    words: frozenset[str] = frozenset()  # the rest: a species, as a rule

    @classmethod
    def of(cls, text: str) -> "Title":
        if text in ("z", "redshift"):
            return cls(text, "z")
        unit = next((_unit(found[0]) for found in _UNIT.finditer(text)), None)
        rest = _TIME.sub(" ", _UNIT.sub(" ", _WITHOUT_H.sub("", text))).strip(" -")
        if logarithm := _LOGARITHM.match(rest):
            rest = rest[logarithm.end() :]
        rest = re.sub(
            r"^((?:(?:linear|nonlinear|total|matter)_)+)(.*)", r"\2 \1", rest.lstrip("([ ")
        )
        quantity = None
        for name, pattern in _NAMES.items():
            found = re.match(pattern, rest)
            if found and (name in ("p", "t") or not rest[found.end() :][:1].isalpha()):
                quantity, rest = name, rest[found.end() :]
                break
        if quantity == "p" and re.search(r"[*/] ?[kp](?![a-z])|^(\(k\))?\^", rest):
            quantity = None  # a product or a ratio
        bare = _UNIT.sub(" ", _WITHOUT_H.sub("", text))
        if re.search(r"(?<![a-z])h(?![a-z=])|^(log10|ln|log)?\W*kh", bare):
            unit = Unit(unit.length if unit else "Mpc")  # k/h, and P h³
        words = frozenset(re.findall("[a-z]+", rest)) - _IDLE_WORDS
        redshift = min(redshifts_in(text), default=None)
        return cls(text, quantity, logarithm[1] if logarithm else None, unit, redshift, words)

    @property
    def is_nonlinear(self) -> bool:
        return bool(self.words & _NONLINEAR)

    @property
    def is_no_density(self) -> bool:
        return any(map(_NO_DENSITY.fullmatch, self.words))

    @property
    def species(self) -> int:
        """0 and 1: all matter; 2: not said; 3: a part of the matter; 4: of no use here."""
        words = self.words - _NONLINEAR
        if self.is_no_density or words & _NO_DARK_MATTER:
            return 4
        if words and words <= _TOTALS[0] | _TOTALS[1]:
            return 0 if words & _TOTALS[0] else 1
        if self.quantity is None and (words or self.redshift is None):
            return 4
        return 3 if words else 2


def units_named(text: str) -> Iterator[tuple[str, str, Unit]]:
    """Each unit that is not that of a single value: the text before it, its own, and its length."""
    for found in _UNIT.finditer(text):
        before, after = text[: found.start()], text[found.end() :]
        if not (_OF_A_VALUE.search(before) or re.match(r"[\])] ?[=:] ?[\d.]", after)):
            yield before, found[0], _unit(found[0])


def units_in(text: str) -> tuple[set[Unit], set[Unit]]:
    """Those that a remark gives for k and for P. Their powers tell which is which."""
    of_k, of_power, of_lengths = set(), set(), set()
    for before, words, unit in units_named(text):
        if re.search("3|cubic", words):
            of_power.add(unit)
        elif re.search(r"pc\)?\^? ?\(?-|(/|inv|inverse|per|over)[ _(]*[kmg]?pc|\)\^?\(?-1", words):
            of_k.add(unit)
        elif re.search(r"\b(units?|lengths?|distances?)\b", before):
            of_lengths.add(unit)
    if _WITHOUT_H.search(text) and not of_lengths:
        of_lengths.add(Unit(over_h=False))
    return of_k or of_lengths, of_power or of_lengths


def redshifts_in(text: str) -> set[float]:
    found = ((is_a, float(value.replace("p", "."))) for is_a, value in _TIME.findall(text))
    times = {1 / value - 1 if is_a else value for is_a, value in found if value or not is_a}
    return {round(z, 3) for z in times if -1 < z < math.inf}


def is_over_2pi_cubed(text: str) -> bool:
    """Whether P is said to be in the convention of MUSIC: the usual one over (2π)³."""
    return bool(re.search(rf"(smaller .*|divided by |p(k|\(k\))? ?/ ?\(?)({_CUBED_2PI})", text))


def _unit(text: str) -> Unit:
    prefix = re.findall("([kmg]?)pc", text)[0]
    return Unit({"m": "M", "g": "G"}.get(prefix, prefix) + "pc", "h" in text)
