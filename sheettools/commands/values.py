"""Flag values that are more than a plain number: lists, and quantities with a unit."""

import math
import re
from collections.abc import Mapping

from sheettools import report
from sheettools.errors import BadInput

LEAST_MEMORY = 1e4
MOST_TIMES = 4000  # in a series; an attribute of HDF5 holds 8000 numbers

_SECONDS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "hr": 3600, "d": 86400}
_KEV = {"": 1, "ev": 1e-3, "kev": 1}
_BYTES = {
    prefix + ending: base**power
    for power, prefix in enumerate("kmgt", 1)
    for ending, base in (("", 1000), ("b", 1000), ("ib", 1024))
}
_QUANTITY = re.compile(r"\s*(.*?[\d.])\s*([a-z]*)\s*", re.IGNORECASE)
_CLOCK = re.compile(r"\s*(?:(\d{1,4})-)?(\d{1,6}):([0-5]\d):([0-5]\d)\s*")


def scale_factors(flag: str, text: str) -> tuple[float, ...]:
    """`0.3,0.5`, `z=3,z=1` or `0.1:1:90` as positive scale factors, rising and each once."""
    words = _words(re.sub(r"\s*=\s*", "=", text.lower()))
    numbers = [a for word in words for a in _series(word)]
    if not all(0 < a < math.inf for a in numbers):
        raise BadInput(
            f"{flag} takes positive scale factors such as 0.3,0.5, redshifts such as z=3,z=1, "
            f"A0:A1:K for K times from A0 to a later A1, or @FILE; got '{text}'"
        )
    if words[0].startswith("z=") and (bare := [word for word in words if "=" not in word]):
        report.warn(f"{flag}: {bare[0]} is a scale factor; for a redshift, write z={bare[0]}")
    return tuple(sorted(set(numbers)))


def scale_factor(flag: str, text: str) -> float:
    """`0.5`, `a=0.5` or `z=1`."""
    if not 0 < (a := _scale_factor(text.lower().replace(" ", "").replace(",", "."))) < math.inf:
        raise BadInput(f"{flag} must be a positive number, or a redshift such as z=1; got '{text}'")
    return a


def triple(flag: str, text: str) -> tuple[float, float, float]:
    """`1,2.5,3` as three finite numbers."""
    numbers = _numbers(text)
    if len(numbers) != 3:
        raise BadInput(f"{flag} takes three numbers such as 5,2.5,7; got '{text}'")
    return numbers[0], numbers[1], numbers[2]


def span(flag: str, text: str) -> tuple[float, float]:
    """`0.01,1` as two positive, rising numbers."""
    numbers = _numbers(text)
    if len(numbers) != 2 or not 0 < numbers[0] < numbers[1]:
        raise BadInput(f"{flag} takes two positive, rising radii such as 0.01,1; got '{text}'")
    return numbers[0], numbers[1]


def line(text: str) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """`X,Y,Z:X,Y,Z` as its two ends."""
    if text.count(":") != 1:
        raise BadInput(f"--line takes its two ends, as in 0,5,5:10,5,5; got '{text}'")
    start, end = (triple("--line", place) for place in text.split(":"))
    if start == end:
        raise BadInput("the ends of --line are the same: for one point use --points")
    return start, end


def duration(flag: str, text: str) -> float:
    """`90s`, `30min`, `12h`, `2d`, a queue's `[D-]HH:MM:SS` or a bare number, in seconds."""
    if clock := _CLOCK.fullmatch(text):
        parts = zip(clock.groups("0"), ("d", "h", "min", "s"), strict=True)
        seconds = float(sum(int(count) * _SECONDS[unit] for count, unit in parts))
    else:
        seconds = _quantity(text, _SECONDS)
    if not 0 < seconds < math.inf:
        raise BadInput(f"{flag} takes a positive duration such as 90s, 30min or 12h; got '{text}'")
    return seconds


def memory(text: str | None) -> float | None:
    """`200MB`, `2G` or `1.5GiB`, in bytes. A bare number could mean any of them."""
    size = None if text is None else _quantity(text, _BYTES)
    if size is not None and not LEAST_MEMORY <= size < math.inf:
        raise BadInput(f"--memory takes a size from 10kB up, such as 200MB or 2GB; got '{text}'")
    return size


def wdm_mass(text: str) -> float:
    """`250eV`, `0.25keV` or a bare number, in keV."""
    mass = _quantity(text, _KEV)
    if not 0 < mass < math.inf:
        raise BadInput(
            f"--wdm-mass takes a positive mass such as 250eV, 0.25keV or 0.25 (keV); got '{text}'"
        )
    return mass


def quantity(flag: str, text: str, unit: str, example: str) -> float:
    """A positive number, with or without this unit."""
    value = _number(text.lower().strip().removesuffix(unit.lower()))
    if not 0 < value < math.inf:
        raise BadInput(f"{flag} takes a positive number in {unit}, such as {example}; got '{text}'")
    return value


def cutoff(text: str) -> tuple[float, ...]:
    if len(numbers := _numbers(text)) != 3:
        raise BadInput(f"--cutoff takes ALPHA,BETA,GAMMA, such as 0.05,2.24,-4.46; got '{text}'")
    return tuple(numbers)


def wave(text: str) -> tuple[tuple[int, int, int], float]:
    """`I,J,K:A` as three whole numbers and a scale factor."""
    mode, _, crossing = text.partition(":")
    numbers, times = _numbers(mode), _numbers(crossing)
    if len(numbers) != 3 or len(times) != 1 or not all(i.is_integer() for i in numbers):
        raise BadInput(
            "--wave takes three whole numbers and the scale factor of shell crossing, "
            f"such as 1,0,0:0.5; got '{text}'"
        )
    return (int(numbers[0]), int(numbers[1]), int(numbers[2])), times[0]


def zoom(text: str) -> tuple[list[float], list[float]]:
    """`X,Y,Z:WX,WY,WZ` as a centre and three widths. One width stands for all three."""
    centre, _, size = text.partition(":")
    place, widths = _numbers(centre), _numbers(size)
    if len(place) != 3 or len(widths) not in (1, 3) or min(widths) <= 0:
        raise BadInput(
            f"--zoom takes a centre and positive widths in Mpc/h, such as 5,5,5:2,1,1; got '{text}'"
        )
    return place, widths * (3 // len(widths))


def _numbers(text: str) -> list[float]:
    """The numbers between commas or spaces; none at all if one of them is not a finite number."""
    numbers = [_number(word) for word in _words(text)]
    return numbers if all(map(math.isfinite, numbers)) else []


def _words(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip().removesuffix(","))


def _series(word: str) -> list[float]:
    """One time, or `A0:A1:K` as K that are even in ln a. NaN if it is neither."""
    if word.count(":") != 2:
        return [_scale_factor(word)]
    *ends, steps = word.split(":")
    (first, last), count = map(_scale_factor, ends), _number(steps)
    if not (0 < first < last and 2 <= count <= MOST_TIMES and count.is_integer()):
        return [math.nan]
    return [first * (last / first) ** (i / (count - 1)) for i in range(int(count) - 1)] + [last]


def _scale_factor(word: str) -> float:
    if word.startswith("z="):
        return 1 / (1 + _number(word[2:]) or math.nan)
    return _number(word.removeprefix("a="))


def _quantity(text: str, units: Mapping[str, float]) -> float:
    """A number times its unit, or NaN."""
    parts = _QUANTITY.fullmatch(text)
    return _number(parts[1]) * units.get(parts[2].lower(), math.nan) if parts else math.nan


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan
