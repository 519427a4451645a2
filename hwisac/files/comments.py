"""A history as one line of a comment in C or Verilog, and back.

It has no time and no command, so the same design always packs to the same file.
"""

import json
import re

from hwisac.files.history import History, Input

_TEXT = r'"(?:[^"\\]|\\.)*"'
_INPUT = rf"({_TEXT}) \(digest (\w+)\)"
_LINE = re.compile(rf"Made by hwisac (\S+)((?:(?: from|,) {_INPUT})*)\.(?: Note: ({_TEXT}))?")


def as_comment(history: History) -> str:
    inputs = ", ".join(f"{_quoted(it.name)} (digest {it.digest})" for it in history.inputs)
    note = f" Note: {_quoted(history.note)}" if history.note else ""
    return f"Made by hwisac {history.version}{f' from {inputs}' if inputs else ''}.{note}"


def from_comment(line: str) -> History:
    if not (found := _LINE.search(line)):
        return History()
    inputs = (Input(json.loads(name), digest) for name, digest in re.findall(_INPUT, found[2]))
    return History(found[1], note=found[5] and json.loads(found[5]), inputs=tuple(inputs))


def _quoted(text: str) -> str:
    """JSON in ASCII, with nothing that could end a comment, or begin a trigraph or an array."""
    return re.sub(r"[*?{}]", lambda sign: f"\\u{ord(sign[0]):04x}", json.dumps(text))
