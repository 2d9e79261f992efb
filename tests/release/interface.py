"""The public interface as plain values, so that a release's can be stored and held against today's."""

import inspect
import re
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

from typer.main import get_command

from experiments import catalogue
from experiments.cli.app import app
from scenes import load_scene
from scenes.loading import built_in_scenes
from scenes.sections import flatten
from solvers.geometry.conventions import CONVENTIONS
from solvers.methods.registry import TASKS
from solvers.recordings.manifest import Manifest

PACKAGES = ("solvers", "scenes", "sim", "experiments", "experiments.testing")
MANUAL = Path(__file__).parents[2] / "docs" / "python.md"
# Users call these methods and make these classes.
CALLED = {"Cell": ["simulate"], "Result": ["write"]}
MADE = ("Recording", "ArmPoses", "Profiles")


def exported():
    modules = map(import_module, PACKAGES)
    return {f"{module.__name__}.{name}": getattr(module, name) for module in modules for name in module.__all__}


def documented():
    """Each name in the manual's tables, with its public members."""
    members = {}
    for package, table in re.findall(r"^## `([\w.]+)`\n(.*?)(?=^## |\Z)", MANUAL.read_text("utf-8"), re.M | re.S):
        for names, own in re.findall(r"^\| (`.*?) \|.*\|(.*)\|$", table, re.M):
            members |= {f"{package}.{name}": re.findall(r"`(\w+)`", own) for name in re.findall(r"`(\w+)`", names)}
    return members


def _members(thing, public):
    fields = thing.__dataclass_fields__ if is_dataclass(thing) else getattr(thing, "model_fields", {})
    return [name for name in public if name in fields or hasattr(thing, name)]


def _arguments(function, only=None):
    """One that can be given by position has its place in front; one with a default has that behind."""
    described = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty else f"={each.default!r}"
        if only is None or each.name in only:
            described.append(f"{'' if each.kind == each.KEYWORD_ONLY else f'{place}:'}{each.name}{default}")
    return described


def _flags(command):
    described = []
    positional = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        names = [f"{positional.index(each)}:argument"] if each in positional else each.opts
        described += [name + ("" if each.required else f"={each.default!r}") for name in names]
    return described


def _keys(schema, definitions, prefix=""):
    options = [schema, *schema.get("anyOf", ())]
    tables = [definitions[each["$ref"].rpartition("/")[2]] if "$ref" in each else each for each in options]
    inner = {name: entry for table in tables for name, entry in table.get("properties", {}).items()}
    return [key for name, entry in inner.items() for key in _keys(entry, definitions, f"{prefix}{name}.")] or [
        prefix[:-1]
    ]


def interface():
    """Lists of words under headings. Those under "call" are arguments."""
    described, things, members = {"names": list(exported())}, exported(), documented()
    for name, thing in things.items():
        if inspect.isfunction(thing):
            described[f"call {name}"] = _arguments(thing)
        elif thing.__name__ in MADE:
            described[f"call {name}"] = _arguments(thing, members[name])
        for method in CALLED.get(thing.__name__, ()):
            described[f"call {name}.{method}"] = _arguments(getattr(thing, method))
        if members.get(name):
            described[f"members {name}"] = _members(thing, members[name])
    described |= {f"call calibench {name}": _flags(command) for name, command in get_command(app).commands.items()}
    described |= {f"keys {name}": list(flatten(load_scene(name).settings())) for name in built_in_scenes()}
    schema = Manifest.model_json_schema()
    described["keys recording.toml"] = _keys(schema, schema["$defs"])
    described |= {f"methods {name}": list(task.methods) for name, task in TASKS.items()}
    return described | {"robots": [row["name"] for row in catalogue()["robots"]], "conventions": list(CONVENTIONS)}


def breaks(released, today):
    """What a program written against `released` would miss today."""
    found = [f"{head}: gone" for head in released if head not in today]
    for head in released.keys() & today.keys():
        for word in released[head]:
            if not any(word in (now, now.partition("=")[0]) for now in today[head]):
                found.append(f"{head}: {word} is gone or changed")
        if head.startswith("call"):
            found += [
                f"{head}: {word} is now required" for word in {*today[head]} - {*released[head]} if "=" not in word
            ]
    return found
