"""What the readers of all robot languages share: statements, the moves that they make, and refusals."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NoReturn

import numpy as np

from solvers.arrays import Floats
from solvers.files.limits import MOST_NESTING, MOST_STATEMENTS
from solvers.geometry.conventions import CONVENTIONS
from solvers.geometry.transforms import invert
from solvers.messages import InputError
from solvers.recordings.origin import PoseCells

NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
MEND = "Teach each measuring pose as a plain point, or log the poses that the controller reports into a table."
# Why a move's pose is not known, where that need not matter.
IN_JOINTS, ELSEWHERE = "is given in joint values", "is declared elsewhere"


@dataclass(frozen=True)
class Statement:
    """One statement of a program, without its comments. It `is_conditional` if it may or may not run."""

    path: Path
    line: int
    text: str
    is_conditional: bool = False

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def refuse(self, cause: str) -> NoReturn:
        raise InputError(f"{self.place}: {shortened(cause, 160)}, so the file cannot tell the pose reached. {MEND}")


@dataclass(frozen=True, eq=False)
class Frame:
    """A tool in the flange's frame, or a user frame in the base's. `T` is None if the file gives only its name."""

    name: str
    T: Floats | None = None


NO_FRAME = Frame("", np.eye(4))


@dataclass(frozen=True, eq=False)
class Move:
    """A move to the point `name`, or that point's declaration.

    `target` is T_user_tool, or else the reason why it is not known. A frame is None if the program does not say.
    A move that `blends` has a corner zone, and it `flies_by` if nothing but another move follows it.
    """

    name: str
    statement: Statement
    target: Floats | str
    tool: Frame | None = None
    user: Frame | None = None
    blends: bool = False
    flies_by: bool = False

    @property
    def is_known(self) -> bool:
        return not isinstance(self.target, str)

    @property
    def is_home(self) -> bool:
        return "home" in self.name.lower()

    @property
    def T_base_flange(self) -> Floats:
        """As far as the file gives the tool and the user frame."""
        assert not isinstance(self.target, str)
        tool, user = (np.eye(4) if frame is None or frame.T is None else frame.T for frame in (self.tool, self.user))
        return user @ self.target @ invert(tool)


@dataclass
class Program:
    """What a reader found. `points` are the declared ones, and `calls` the routines that the file does not hold."""

    moves: list[Move] = field(default_factory=list)
    points: list[Move] = field(default_factory=list)
    calls: list[str] = field(default_factory=list)

    def add(self, move: Move) -> None:
        self.moves.append(replace(move, flies_by=move.blends))

    def stay(self) -> None:
        """Notes a statement that is no move, at which something may have been measured."""
        if self.moves and self.moves[-1].flies_by:
            self.moves[-1] = replace(self.moves[-1], flies_by=False)


def shortened(text: str, most: int = 40) -> str:
    text = " ".join(text.split())
    return text if len(text) <= most else f"{text[:most]}…"


def blanked(pattern: str, text: str) -> str:
    """The text without the matches of `pattern`, but with their line ends."""
    return re.sub(pattern, lambda found: " " + "\n" * found[0].count("\n"), text)


def statements(path: Path, text: str, pattern: str) -> list[Statement]:
    """Each match of `pattern` that is not blank, on one line."""
    found, line, counted = list[Statement](), 1, 0
    for match in re.finditer(pattern, text):
        words = match[0].split()
        if words:
            start = match.end() - len(match[0].lstrip())
            line, counted = line + text.count("\n", counted, start), start
            found.append(Statement(path, line, " ".join(words)))
            if len(found) > MOST_STATEMENTS:
                raise InputError(f"{path}: has over {MOST_STATEMENTS} statements, which is the limit. Use fewer.")
    return found


def split(text: str, mark: str = ",") -> list[str]:
    """The parts between those marks that stand outside all brackets, up to any bracket that was opened earlier."""
    parts, depth, start = list[str](), 0, 0
    for found in re.finditer(rf"[][(){{}}{re.escape(mark)}]", text):
        depth += (found[0] in "[({") - (found[0] in "])}")
        if depth < 0:
            return [*parts, text[start : found.start()].strip()]
        if found[0] == mark and depth == 0:
            parts.append(text[start : found.start()].strip())
            start = found.end()
    return [*parts, text[start:].strip()]


def function_call(text: str) -> tuple[str, list[str]]:
    """The name and the arguments, if `text` is one call and no more; otherwise no name."""
    found = re.fullmatch(r"(\w+) ?\((.*)\)", text)
    if found is None or split(found[2], "\0") != [found[2].strip()]:
        return "", []
    if max(np.cumsum([1 if bracket == "(" else -1 for bracket in re.findall(r"[()]", text)])) > MOST_NESTING:
        return "", []
    return found[1], split(found[2])


def are_numbers(values: Sequence[str]) -> bool:
    return all(re.fullmatch(NUMBER, value.strip()) and abs(float(value)) < 1e9 for value in values)


def named_field(name: str, body: str) -> str:
    """The value of X in `X = 1.5 mm, Y = ...` or in `{X 1.5, Y ...}`; empty if there is none."""
    found = re.search(rf"(?<![\w.]){name}\s*(?:[=:]\s*)?({NUMBER}|F\b)", body, re.IGNORECASE)
    return found[1] if found else ""


def pose_of(values: Sequence[str], language: str, what: str, statement: Statement) -> Floats:
    """The transform that a language writes as these numbers."""
    form = CONVENTIONS[language]
    is_whole = len(values) == len(form.columns) and are_numbers(values)
    numbers = np.array([values], dtype=float) if is_whole else None
    if numbers is None or (form.is_quaternion and abs(np.linalg.norm(numbers[0, 3:]) - 1) > 0.02):
        raise InputError(
            f"{statement.place}: {what} is not a whole pose ({', '.join(form.columns)}) in plain numbers. "
            "Teach it as a Cartesian point, or delete it."
        )
    T: Floats = PoseCells(numbers[:, :3], numbers[:, 3:], language, form.length_unit, form.angle_unit).matrices[0]
    return T


def numbered_frame(key: str, number: str) -> Frame | None:
    """A frame that the controller keeps under a number, such as UT 3. Number 0 is none."""
    return NO_FRAME if number == "0" else Frame(f"{key} {number}") if number else None


def in_running_order(
    routines: Mapping[str, Sequence[Statement]], starts: Sequence[str], called_by: Callable[[Statement], list[str]]
) -> Iterator[Statement]:
    """The statements of those `starts` that nothing calls, each followed by the routines of the file that it calls."""
    count = 0

    def unfolded(stack: tuple[str, ...], is_conditional: bool) -> Iterator[Statement]:
        nonlocal count
        for own in routines[stack[-1]]:
            statement, count = replace(own, is_conditional=True) if is_conditional else own, count + 1
            if count > MOST_STATEMENTS or len(stack) > MOST_NESTING:
                statement.refuse("the routines call each other too often to be followed")
            yield statement
            for name in called_by(statement):
                if name in routines and name not in stack:
                    yield from unfolded((*stack, name), statement.is_conditional)

    called = {name for caller, body in routines.items() for each in body for name in called_by(each) if name != caller}
    for name in starts:
        if name not in called:
            yield from unfolded((name,), False)
