"""What a title or a remark in a table of spectra says: quantity, unit, logarithm and redshift.

All text here has been through `titles.respelt`.
"""

import math
import re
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
_NAMES = {  # tried in this order
    "delta2": r"(delta|del|d)_?(\^?2|sq(uared)?)|delta(?=\S*\^2)|variance"
    r"|k\^?3[ *_]*p.*2 ?\*? ?pi\^?2.*|p\S*[ *]+k\^?3.*2 ?\*? ?pi\^?2.*|k\^?3 ?/.*pi\^?2.*p.*",
    "k3p": r"k\^?3[ *_]*pk?|p(k|\(k\))?[ *]+k\^?3",
    "root": r"sqrt ?\(?pk?",
    "t2": r"(tk?|t\(k\))\^?2",
    "k": r"k(?:h|val(?:ue)?s?)?",
    "p": r"power|pow|ps|spectrum|pk?(?=(lin|nl|tot|m|mm|cb|cdm|wdm|b|z)?(?![a-z]))",
    "t": r"transfer|tf|tk?(?=(tot|m|cdm|b)?(?![a-z]))",
    "d": r"d(?=_)|d$|delta(?=_)",
}
_IDLE_WORDS = {"k", "z", "a", "h", "in", "at", "of", "units", "unit", "lin", "linear", "l", "the"}
_IDLE_WORDS |= {"ap", "pi", "dimensionless"}
_TOTALS = ({"m", "mm", "matter"}, {"tot", "total", "dtot", "all"})  # the better first
_NONLINEAR = {"nl", "nonlin", "nonlinear", "halofit", "hmcode"}
_NO_DENSITY = re.compile(r"err\w*|sig(ma)?|std|var|noise|shot|theta|vel\w*|[vt](cdm|bar|b|tot\w*)?")
_NO_DARK_MATTER = {"b", "bar", "dbar", "baryon", "baryons", "g", "photon", "nu", "ur", "gas"}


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
    def species(self) -> int:
        """0 and 1: all matter; 2: not said; 3: a part of the matter; 4: of no use here."""
        words = self.words - _NONLINEAR
        if any(map(_NO_DENSITY.fullmatch, words)) or words & _NO_DARK_MATTER:
            return 4
        if words and words <= _TOTALS[0] | _TOTALS[1]:
            return 0 if words & _TOTALS[0] else 1
        if self.quantity is None and (words or self.redshift is None):
            return 4
        return 3 if words else 2


def units_in(text: str) -> tuple[set[Unit], set[Unit]]:
    """Those that a remark gives for k and for P. Their powers tell which is which."""
    of_k, of_power, of_lengths = set(), set(), set()
    for found in _UNIT.finditer(text):
        before = text[: found.start()]
        if _OF_A_VALUE.search(before) or re.match(r"[\])] ?[=:] ?[\d.]", text[found.end() :]):
            continue
        if re.search("3|cubic", found[0]):
            of_power.add(_unit(found[0]))
        elif re.search(
            r"pc\)?\^? ?\(?-|(/|inv|inverse|per|over)[ _(]*[kmg]?pc|\)\^?\(?-1", found[0]
        ):
            of_k.add(_unit(found[0]))
        elif re.search(r"\b(units?|lengths?|distances?)\b", before):
            of_lengths.add(_unit(found[0]))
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
