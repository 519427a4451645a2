"""Whatever a release offered still works the same. Each JSON file here was recorded from one."""

import functools
import importlib
import json
from pathlib import Path

import numpy as np
import pytest

from tests.released import surface

IN_THE_CHANGELOG = {"hwisac_calibration:check_drift": ["the default of max_error_db changed"]}
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.json")), ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text("utf-8"))


def call_breaks(old, new):
    """Why a call that fitted the old parameters might not fit the new."""
    old_places, new_places = ([p[0] for p in ps if p[1] in POSITIONAL] for ps in (old, new))
    breaks = [] if new_places[: len(old_places)] == old_places else ["the order changed"]
    now = {name: default for name, _, default in new}
    for name, _, default in old:
        if name not in now:
            breaks.append(f"{name} is gone")
        elif default is not None and now[name] != default:
            breaks.append(f"the default of {name} changed")
    known = {p[0] for p in old}
    required = [n for n, kind, default in new if default is None and not kind.startswith("VAR")]
    return breaks + [f"{name} is new and required" for name in required if name not in known]


def test_a_changed_signature_is_noticed():
    old = surface.parameters(lambda a, b=1: None)
    assert call_breaks(old, surface.parameters(lambda a, b=1, c=2, *, d=3: None)) == []
    for changed in lambda b, a=1: 0, lambda a, b=2: 0, lambda a: 0, lambda a, b=1, *, c: 0:
        assert call_breaks(old, surface.parameters(changed))


def test_public_names_keep_their_parameters(release):
    today, breaks = surface.names(), {}
    for key, old in release["names"].items():
        if old is None and key in today:
            continue
        package, name = key.split(":")
        found = functools.reduce(getattr, name.split("."), importlib.import_module(package))
        if old is not None and (causes := call_breaks(old, surface.parameters(found))):
            breaks[key] = causes
    assert breaks == IN_THE_CHANGELOG


def test_commands_keep_their_flags(release):
    today = surface.commands()
    for command, old in release["commands"].items():
        new = today[command]
        assert old.keys() <= new.keys(), command
        for flag, now in new.items():
            was = old.get(flag, {"required": False, "choices": []})
            assert was["required"] or not now["required"], (command, flag)
            assert not now["choices"] or set(was["choices"]) <= set(now["choices"]), (command, flag)


def test_stored_designs_keep_their_figures(release):
    for name, figures in release["designs"].items():
        today = surface.design_figures(name)
        for key, value in figures.items():
            expected = None if value is None else pytest.approx(value, 1e-6, 1e-6)
            assert today[key] == expected, (name, key)


def test_a_seed_is_the_same_emulated_unit(release):
    for level, seed, values in release["units"].values():
        # The common phase drifts with the bench's clock, so a few more bytes on a wire turn it.
        was, now = (np.array(v).view(complex) for v in (values, surface.readings(level, seed)))
        for old, new in zip(was.reshape(2, -1), now.reshape(2, -1), strict=True):
            error = np.linalg.norm(new - old) / np.linalg.norm(old)
            assert error < (1e-9 if level == "none" else 5e-3), (level, seed)


def test_register_images_are_the_same_bytes(release):
    assert {name: surface.image_digest(name) for name in release["images"]} == release["images"]
