"""Taught points from the text of robot programs: FANUC .ls, KUKA .dat, RAPID and URScript."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from solvers.geometry.conventions import CONVENTIONS
from solvers.messages import InputError, listed
from solvers.recordings.origin import PoseCells
from solvers.recordings.rows import Rows

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NOT_SAID = "?"


@dataclass(frozen=True)
class _Point:
    """`frames` names any tool or user frame that was active; it is _NOT_SAID if the program does not tell."""

    name: str
    offset: int
    values: list[str]
    frames: str


def _without(pattern: str, text: str) -> str:
    """Blanked, so that offsets stay."""
    return re.sub(pattern, lambda found: " " * len(found[0]), text)


def _field(name: str, body: str) -> str:
    return found[1] if (found := re.search(rf"(?<![\w.]){name}\s*[=:]?\s*({_NUMBER}|F\b)", body, re.IGNORECASE)) else ""


def _active(**numbers: str) -> str:
    if not all(numbers.values()):
        return _NOT_SAID
    return " and ".join(f"{name} {number}" for name, number in numbers.items() if number != "0")


def _fanuc(text: str) -> Iterator[_Point]:
    for found in re.finditer(r"P\[\s*(\d+)[^\]\n]{0,80}\]\s*\{([^{}]*)\}", text):
        group = re.split(r"GP[2-9]\s*:", _without(r"'[^'\n]*'", found[2]))[0]
        frames = _active(UT=_field("UT", group), UF=_field("UF", group))
        yield _Point(found[1], found.start(), [_field(name, group) for name in "XYZWPR"], frames)


def _kuka(text: str) -> Iterator[_Point]:
    text = _without(r";.*", text)
    declared = r"\b{}[ \t]+(\w+)[ \t]*=[ \t]*\{{([^{{}}]*)\}}"
    settings = {found[1][1:].lower(): found[2] for found in re.finditer(declared.format("FDAT"), text, re.IGNORECASE)}
    for found in re.finditer(declared.format("(?:E6)?POS"), text, re.IGNORECASE):
        own = settings.get(found[1][1:].lower(), "")
        frames = _active(TOOL_NO=_field("TOOL_NO", own), BASE_NO=_field("BASE_NO", own))
        yield _Point(found[1], found.start(), [_field(name, found[2]) for name in "XYZABC"], frames)


def _in_order_of_use(declared: dict[str, _Point], moves: list[_Point]) -> Iterator[_Point]:
    """Each point once. If the program moves to any, those that it does not move to are left out."""
    return iter({point.name.lower(): point for point in moves}.values() if moves else declared.values())


def _rapid(text: str) -> Iterator[_Point]:
    text, pose = _without(r'"[^"\n]*"|!.*', text), r"\[\s*\[([^\[\]]*)\]\s*,\s*\[([^\[\]]*)\]"

    def point(name: str, offset: int, found: re.Match[str], frames: str) -> _Point:
        return _Point(name, offset, ",".join(found.groups()[-2:]).split(","), frames)

    matches = re.finditer(rf"\brobtarget\s+(\w+)\s*:=\s*{pose}", text, re.IGNORECASE)
    declared = {found[1].lower(): point(found[1], found.start(), found, _NOT_SAID) for found in matches}
    moves: list[_Point] = []
    for move in re.finditer(r"\bMove[JL]\s+(?:\\Conc\s*,\s*)?([^;]{1,1000});", text, re.IGNORECASE):
        words = re.findall(r"\w+", re.sub(r"\\\s*(?:V|T|Z|ID)\s*:=\s*[\w.]+", "", move[1].rpartition(",")[2]))
        frames = " and ".join(word for word in words if word.lower() not in ("tool0", "wobj", "wobj0"))
        if inline := re.match(pose, move[1]):
            moves.append(point(f"move {len(moves) + 1}", move.start(), inline, frames))
        else:  # a computed target has no values, and is refused
            name = move[1].partition(",")[0].strip()
            known = declared.get(name.lower(), _Point(name, move.start(), [], ""))
            moves.append(_Point(known.name, known.offset, known.values, frames))
    return _in_order_of_use(declared, moves)


def _urscript(text: str) -> Iterator[_Point]:
    declared: dict[str, _Point] = {}
    moves: list[_Point] = []
    frames, pose = _NOT_SAID, r"\bp\[([^\[\]]*)\]"
    for line in re.finditer(r".+", _without(r'"[^"\n]*"|#.*', text)):
        literal = re.search(pose, line[0])
        known = next((declared[word] for word in re.findall(r"\w+", line[0]) if word in declared), None)
        values = literal[1].split(",") if literal else known.values if known else []
        if "set_tcp(" in line[0]:
            is_flange = values and all(re.fullmatch(r"\s*-?0*\.?0*\s*", value) for value in values)
            frames = "" if is_flange else f"the TCP p[{','.join(values)}]"
        elif re.search(r"\bmove[jlp]\(", line[0]) and values:
            name = known.name if known and not literal else f"move {len(moves) + 1}"
            moves.append(_Point(name, line.start(), [] if re.search(r"pose_(trans|add)", line[0]) else values, frames))
        elif assigned := re.match(rf"\s*(?:global\s+|local\s+)?(\w+)\s*=\s*{pose}", line[0]):
            declared[assigned[1]] = _Point(assigned[1].removesuffix("_p"), line.start(), values, frames)
    return _in_order_of_use(declared, moves)


_PARSERS: dict[str, Callable[[str], Iterator[_Point]]] = {
    "fanuc": _fanuc,
    "kuka": _kuka,
    "abb": _rapid,
    "ur": _urscript,
}


def _remarks(path: Path, points: list[_Point]) -> tuple[str, ...]:
    frames = {point.frames for point in points} - {_NOT_SAID}
    if len(frames) > 1:
        kinds = listed(sorted(name or "none" for name in frames))
        raise InputError(f"{path}: its points have different tools or user frames ({kinds}). Teach all with none.")
    if not frames:
        return (f"{path.name} does not say which tool and user frame were active. The result holds if none were.",)
    if not (active := frames.pop()):
        return ()
    return (
        f"{path.name} was taught with {active} active. With a tool, what is called the flange here is that tool; "
        "with a user frame, what is called the base is that frame.",
    )


def read_program(path: Path, text: str, language: str) -> Rows | None:
    """None if the text holds no taught point."""
    form, points = CONVENTIONS[language], list(_PARSERS[language](text))
    for point in points:
        is_whole = len(point.values) == len(form.columns) and all(
            re.fullmatch(_NUMBER, v.strip()) for v in point.values
        )
        values = np.array(point.values if is_whole else [np.nan], dtype=float)
        if not np.abs(values).max() < 1e9 or (form.is_quaternion and abs(np.linalg.norm(values[3:]) - 1) > 0.02):
            raise InputError(
                f"{path}, line {text.count(chr(10), 0, point.offset) + 1}: point {point.name} is not a whole pose "
                f"({', '.join(form.columns)}) in plain numbers. Teach it as a Cartesian point, or delete it."
            )
    if not points:
        return None
    values = np.array([point.values for point in points], dtype=float)
    cells = PoseCells(values[:, :3], values[:, 3:], language, form.length_unit, form.angle_unit)
    names = [point.name for point in points]
    return Rows(path, None, cells.matrices, cells=cells, names=names, warnings=_remarks(path, points))
