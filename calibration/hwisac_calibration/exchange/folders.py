"""One file for each angle, chain or state: which files count, and what their names say."""

import re
from collections.abc import Sequence
from pathlib import Path

from hwisac.errors import InputError, warn
from hwisac_calibration.exchange.networks import CITI_SUFFIXES, TOUCHSTONE_SUFFIX
from hwisac_calibration.exchange.roles import FULL_TURN_RAD, ROLES

MAX_FILES = 50_000
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn")

# File names spell -12.5 as -12.5, -12,5, m12p5 or neg12.5, and +12.5 as p12.5.
_SIGN = r"(?:[-+−]|(?:minus|neg|plus|pos)_?|(?<![a-z])[mnp]|(?<=az|el)[mp])"
_DIGITS = r"\d+(?:[.,p]\d+)?"
_NUMBER = rf"{_SIGN}?{_DIGITS}"
_GAP = r"[_ =]?"
_MARKED = {
    "angle_rad": rf"({_NUMBER}){_GAP}rad",
    "angle_deg": rf"({_NUMBER}){_GAP}(?:deg|°|grad)|"
    rf"(?<![a-z])(?:angle|ang|azimuth|az|theta|phi|el|deg){_GAP}({_NUMBER})",
    "range_m": rf"({_DIGITS})m(?![a-z\d])",
    "range_cm": rf"({_DIGITS})cm",
    "range_mm": rf"({_DIGITS})mm",
    "chain": r"(?<![a-z])(?:chain|channel|ch|rf)[_ -]?(\d+)",
    "state": rf"(?<![a-z])(?:state|code|v){_GAP}({_NUMBER})|({_NUMBER})v(?![a-z])",
}


def is_network(path: Path) -> bool:
    return bool(TOUCHSTONE_SUFFIX.fullmatch(path.suffix)) or path.suffix.lower() in CITI_SUFFIXES


def listed(paths: Sequence[Path], pattern: str | None) -> list[Path]:
    """The files given, and the measurements in each folder given."""
    files = [f for path in paths for f in (_inside(path, pattern) if path.is_dir() else [path])]
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"{len(files):,} files are given. Give 1 to {MAX_FILES:,}.")
    return list(dict.fromkeys(files))


def _inside(folder: Path, pattern: str | None) -> list[Path]:
    """Its Touchstone and CITI files if it has any, or else its tables with a number as name."""
    try:
        files = sorted(f for f in folder.iterdir() if f.is_file() and f.name[0] not in ".~")
    except OSError as error:
        raise InputError(f"{folder}: cannot list it: {error.strerror}.") from error
    if pattern:
        files = [file for file in files if _template(pattern).fullmatch(file.stem)]
    tables = [file for file in files if file.suffix.lower() in TABLE_SUFFIXES]
    found = [file for file in files if is_network(file)] or tables
    numbered = [file for file in found if re.search(r"\d", file.stem)]
    if not found:
        named = f" named as --names {pattern!r} says" if pattern else ""
        raise InputError(f"{folder}: holds no Touchstone, CITI, CSV or text files{named}.")
    if numbered and len(numbered) < len(found):
        left = ", ".join([file.name for file in found if file not in set(numbered)][:5])
        warn(f"{folder}: files with no number in their names are left out: {left}.")
    return numbered or found


def named_places(files: list[Path], pattern: str | None, wanted: str) -> list[dict[str, float]]:
    """For each file, the place that its name gives. `wanted` is "angle" or "state"."""
    if pattern:
        texts = [_by_template(pattern, file) for file in files]
    elif len(files) == 1:
        return [{}]
    else:
        texts = _by_marks(files, wanted) or _by_difference(files, wanted)
    return [
        {ROLES[role].quantity: _value(text) * ROLES[role].scale for role, text in found.items()}
        for found in texts
    ]


def _template(pattern: str) -> re.Pattern[str]:
    parts = re.split(r"\{(\w*)\}", pattern)
    roles = parts[1::2]
    known = [role for role in ROLES if role in _MARKED or role.startswith("frequency")]
    if not roles or len(set(roles)) < len(roles) or not set(roles) <= set(known):
        raise InputError(
            f"--names is {pattern!r}. Write the files' name without its extension, with * for "
            f"any text and each number as one of {', '.join(f'{{{role}}}' for role in known)}."
        )
    parts[::2] = [re.escape(text).replace(r"\*", ".*?") for text in parts[::2]]
    parts[1::2] = [rf"(?P<{role}>(?:{_SIGN}|[mnp])?{_DIGITS})" for role in roles]
    return re.compile("".join(parts), re.IGNORECASE)


def _by_template(pattern: str, file: Path) -> dict[str, str]:
    if not (found := _template(pattern).fullmatch(file.stem)):
        raise InputError(f"{file}: its name does not fit --names {pattern!r}.")
    return found.groupdict()


def _by_marks(files: list[Path], wanted: str) -> list[dict[str, str]] | None:
    """From numbers that carry a unit or a word, if those tell all the files apart."""
    texts: list[dict[str, str]] = [{} for _ in files]
    for role, pattern in _MARKED.items():
        matches = [list(re.finditer(pattern, file.stem.lower())) for file in files]
        if not all(matches) or (wanted == "state" and role != "state"):
            continue
        # Of "el0_az30", the angle is the one that changes.
        choices = [[m[m.lastindex or 0] for m in nth] for nth in zip(*matches, strict=False)]
        numbers = max(choices, key=lambda choice: len(set(choice)))
        quantities = {ROLES[taken].quantity for taken in texts[0]}
        if ROLES[role].quantity not in quantities and (role != "state" or len(set(numbers)) > 1):
            for found, number in zip(texts, numbers, strict=True):
                found[role] = number
    if "angle_deg" in texts[0]:
        _refuse_hyphens(files, [found["angle_deg"] for found in texts])
    return texts if len({tuple(found.values()) for found in texts}) == len(files) else None


def _by_difference(files: list[Path], wanted: str) -> list[dict[str, str]]:
    """From the one number in which the names differ, where it can mean only one thing."""
    pieces = [re.split(rf"({_NUMBER})", file.stem.lower()) for file in files]
    changing = [i for i, same in enumerate(zip(*pieces, strict=False)) if len(set(same)) > 1]
    if len(set(map(len, pieces))) > 1 or len(changing) != 1 or changing[0] % 2 == 0:
        return [{} for _ in files]
    numbers = [piece[changing[0]] for piece in pieces]
    values = [_value(number) for number in numbers]
    if wanted == "state":
        hyphens = all(number.startswith("-") for number in numbers)
        return [{"state": number[hyphens:]} for number in numbers]
    if min(values) < 0 < max(values) and FULL_TURN_RAD < max(map(abs, values)) <= 360:
        warn("The files' names give no unit, so their numbers are taken as degrees. See --names.")
        return [{"angle_deg": number} for number in numbers]
    return [{} for _ in files]


def _refuse_hyphens(files: list[Path], numbers: list[str]) -> None:
    if all(number.startswith("-") for number in numbers) and 0 in map(_value, numbers):
        raise InputError(
            f"{files[0]}: the dash before each angle may be a minus sign or a hyphen. Say which "
            f"with --names, such as --names '{example_pattern(files[0], 'angle_deg')}'."
        )


def example_pattern(file: Path, role: str) -> str:
    """The file's name with its last number as a placeholder."""
    pattern, count = re.subn(rf"(?:(?<![a-zA-Z\d])-)?{_DIGITS}(?=\D*$)", f"{{{role}}}", file.stem)
    return pattern if count else f"cut_{{{role}}}"


def _value(text: str) -> float:
    sign, digits = re.split(r"(?=\d)", text.lower(), maxsplit=1)
    size = float(re.sub("[,p]", ".", digits))
    return -size if sign.startswith(("-", "−", "m", "n")) else size
