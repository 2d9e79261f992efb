"""Reading a document: YAML, JSON, OpenCV's FileStorage, or a file of arrays.

Each becomes a tree of dictionaries, lists, arrays and texts. Numbers stay text, as in a table's cells, so that YAML's
rules cannot make a word of 1e-05 or an octal number of 010. No tag is ever acted on.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from defusedxml import ElementTree
from numpy.typing import NDArray

from solvers.files.arrays import read_arrays
from solvers.files.forms import form_of
from solvers.files.limits import MOST_DOCUMENT_BYTES, MOST_NESTING, MOST_VALUES
from solvers.files.tables import number_in
from solvers.files.text import read_text
from solvers.messages import InputError, shortened

_SAFE_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_PYTHON_TAG = re.compile(r"tag:yaml\.org,2002:python/(?!tuple|list|dict|str|unicode|float|int|long)")
_SPACE = re.compile(r"\s*")


def _refuse_oversized(path: Path, values: int = 0, depth: int = 0) -> None:
    if values > MOST_VALUES:
        raise InputError(f"{path}: is past the limit of {MOST_VALUES} values. Save less, or save it as CSV.")
    if depth > MOST_NESTING:
        raise InputError(f"{path}: is nested past the limit of {MOST_NESTING} levels. Save it flatter.")


def _mapping(place: str, pairs: Sequence[tuple[Any, Any]]) -> dict[str, Any]:
    if not all(isinstance(key, str) for key, _ in pairs):
        raise InputError(f"{place}: has a list or a mapping as a key. Use plain names.")
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        twice = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError(
            f"{place}: the key '{shortened(twice)}' is used twice. Rename one, or make a list of the entries."
        )
    merged = mapping.pop("<<", {})
    for defaults in merged if isinstance(merged, list) else [merged]:
        mapping |= {key: defaults[key] for key in defaults if key not in mapping} if isinstance(defaults, dict) else {}
    return mapping


@dataclass
class _Collection:
    """A YAML list or mapping that is being read. `count` and `depth` are those of its content, aliases expanded."""

    start: Any
    children: list[Any] = field(default_factory=list)
    count: int = 0
    depth: int = 0

    def content(self, path: Path) -> Any:
        if isinstance(self.start, yaml.SequenceStartEvent):
            return self.children
        pairs = list(zip(self.children[::2], self.children[1::2], strict=True))
        return _mapping(f"{path}, from line {self.start.start_mark.line + 1}", pairs)


def _yaml_documents(path: Path, events: Iterable[Any]) -> list[Any]:
    """The documents in the safe loader's events. Taking events lets the limits stop it before it builds anything."""
    stack, anchors = [_Collection(None)], dict[str, tuple[Any, int, int]]()
    total = 0
    for event in events:
        if _PYTHON_TAG.match(getattr(event, "tag", None) or ""):
            raise InputError(
                f"{path}, line {event.start_mark.line + 1}: holds a Python object, which is never loaded. "
                "Write plain numbers, with tolist() and yaml.safe_dump."
            )
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(_Collection(event))
            _refuse_oversized(path, depth=len(stack) - 1)
            continue
        if isinstance(event, yaml.ScalarEvent):
            anchor, node, count, depth = event.anchor, event.value, 1, 0
        elif isinstance(event, yaml.CollectionEndEvent):
            done = stack.pop()
            anchor, node, count, depth = done.start.anchor, done.content(path), done.count + 1, done.depth + 1
        elif isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise InputError(f"{path}: the alias *{event.anchor} names nothing above it. Write it out.")
            anchor, (node, count, depth) = None, anchors[event.anchor]
        else:
            continue
        total += count if isinstance(event, yaml.AliasEvent) else 1
        _refuse_oversized(path, total, len(stack) - 1 + depth)
        if anchor:
            anchors[anchor] = node, count, depth
        parent = stack[-1]
        parent.children.append(node)
        parent.count += count
        parent.depth = max(parent.depth, depth)
    return [document for document in stack[0].children if document != ""]


def _yaml(path: Path, text: str) -> list[Any]:
    text = re.sub(r"(?m)^%YAML.*", "", text)  # OpenCV's %YAML:1.0 is no valid directive
    try:
        return _yaml_documents(path, yaml.parse(text.replace("\xa0", " "), _SAFE_LOADER))
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        cause = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(f"{place}: not valid YAML ({cause}). Check its brackets, and indent with spaces.") from None


def _checked_json(path: Path, node: Any, depth: int = 1) -> Any:
    """The node with text for null, true and false, if it is not nested too deeply."""
    if not isinstance(node, dict | list):
        return node if isinstance(node, str) else json.dumps(node)
    _refuse_oversized(path, depth=depth)
    if isinstance(node, list):
        return [_checked_json(path, child, depth + 1) for child in node]
    return {key: _checked_json(path, child, depth + 1) for key, child in node.items()}


def _json(path: Path, text: str) -> list[Any]:
    """The documents of a JSON file, which may have one on each line."""
    _refuse_oversized(path, sum(map(text.count, ",:[{\n")))
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=lambda pairs: _mapping(str(path), pairs)
    )
    documents, end, text = [], 0, text.rstrip()
    try:
        while end < len(text):
            gap = _SPACE.match(text, end)
            document, end = decoder.raw_decode(text, gap.end() if gap else end)
            documents.append(_checked_json(path, document))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). It takes no comments, and no comma before a "
            "closing bracket."
        ) from None
    except RecursionError:
        _refuse_oversized(path, depth=MOST_NESTING + 1)
    return documents


def _opencv_node(path: Path, element: Any, depth: int = 1) -> Any:
    _refuse_oversized(path, depth=depth)
    children = [(child.tag, _opencv_node(path, child, depth + 1)) for child in element]
    if not children:
        words = (element.text or "").split()
        return words[0].strip('"') if len(words) == 1 else words
    if all(tag == "_" for tag, _ in children):
        return [node for _, node in children]
    return _mapping(f"{path}, <{element.tag}>", children)


def _xml(path: Path, text: str) -> list[Any]:
    if "<opencv_storage" not in text[:10_000]:
        raise InputError(f"{path}: is XML, of which only OpenCV's FileStorage is read. Save it as CSV, YAML or JSON.")
    _refuse_oversized(path, text.count("<") + sum(1 for _ in re.finditer(r"\s\S", text)))
    try:
        return [_opencv_node(path, ElementTree.parse(StringIO(text.lstrip())).getroot())]
    except InputError:
        raise
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path}: not valid XML ({shortened(str(error), 80)}). Save it again.") from None


def read_document(path: Path) -> Any:
    """The tree of a file that is no table; a list of them if it holds several, as an echoed topic does."""
    form = form_of(path)
    if form in ("npy", "npz", "mat"):
        return read_arrays(path, form)
    parse = {"json": _json, "xml": _xml}.get(form, _yaml)
    documents = parse(path, read_text(path, MOST_DOCUMENT_BYTES))
    return documents[0] if len(documents) == 1 else documents


def as_array(node: Any) -> NDArray[Any] | None:
    """The node as an array of numbers or of their texts, if it is one: nested lists, or OpenCV's or ROS's matrix."""
    if isinstance(node, np.ndarray):
        return node
    with suppress(KeyError, TypeError, ValueError):
        if isinstance(node, dict):
            shape, data = node.get("sizes") or (node["rows"], node["cols"]), as_array(node["data"])
            return None if data is None else data.reshape([int(length) for length in np.ravel(shape)])
        if isinstance(node, list):
            array = np.array(node, dtype=object)
            if all(isinstance(cell, str | float | int) for cell in array.flat):
                sample = array.ravel()[:100]
                return array if 2 * sum(number_in(str(cell)) is not None for cell in sample) >= len(sample) else None
    return None
