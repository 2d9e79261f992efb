"""The printed targets of a camera: chessboards, plain or coded, ChArUco boards, single tags and circle grids.

Seen from the front, x runs right and y down, so z points into the board. What is measured on any of them is called a
corner: a chessboard's inner corner, a tag's outer corner or a circle's centre. The corner (column, row) is at
(column, row, 0) × square_mm, except on an asymmetric grid. The square (column, row) has that place at its lower right.
In the code of Chen, Zhou, Liu, Sun and Zhang, a square whose bit is 1 has a half disc of the other shade at its top.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, Field, NonNegativeInt, PositiveFloat

from solvers.arrays import Bools, Floats, Ints
from solvers.cameras.dictionaries import dark_cells, dictionary_name, marker_count
from solvers.files.settings import Section, one_of, reject_key

TAGS = ("aruco", "apriltag")
# For each kind of board, the keys that it has besides inner_corners and square_mm.
KEYS_OF_KIND = {
    "chessboard": ("code_window",),
    "charuco": ("marker_mm", "dictionary", "legacy_pattern"),
    **dict.fromkeys(TAGS, ("marker_mm", "dictionary", "marker_id")),
    "circles": ("marker_mm", "asymmetric"),
}
CornerCount = Annotated[int, Field(ge=2, le=200)]

# In squares. The disc keeps well away from the corners, and the light border lets the outer squares be found.
DISC_RADIUS, BORDER = 0.3, 1.0
# In squares, from the outermost corners to the edge of the sheet.
MARGINS = {"chessboard": 1 + BORDER, "charuco": 1 + BORDER, **dict.fromkeys(TAGS, 0.25), "circles": 1.0}
# A ChArUco marker's usual side in squares, and a circle's usual diameter as a share of the way to the next.
_MARKER_SHARE, _CIRCLE_SHARE = 0.7, 0.5
# For each length of shift register, the feedback taps that give a maximal-length sequence.
_TAPS = {4: (4, 3), 5: (5, 3), 6: (6, 5), 7: (7, 6), 8: (8, 6, 5, 4), 9: (9, 5), 10: (10, 7), 11: (11, 9)}


def maximal_sequence(bits: int, length: int) -> Bools:
    """A maximal-length sequence (m-sequence): within its period of 2**bits - 1, no run of `bits` occurs twice."""
    sequence = [1] * bits
    while len(sequence) < length:
        sequence.append(sum(sequence[-tap] for tap in _TAPS[bits]) % 2)
    return np.array(sequence[:length], dtype=bool)


@dataclass(frozen=True)
class Board:
    """A board of some `kind`. `inner_corners` and `window` are (across, down); each `window` of a coded board is
    unique. A tag is one square with four corners. The other fields are those of `BoardKeys`."""

    inner_corners: tuple[int, int]
    square_mm: float
    window: tuple[int, int] | None = None
    kind: str = "chessboard"
    marker_mm: float | None = None
    dictionary: str = "5x5_1000"
    marker_id: int | None = None
    legacy_pattern: bool | None = None
    asymmetric: bool = False

    def __post_init__(self) -> None:
        if self.window is None:
            return
        bits, repeats = self.window
        columns, rows = self.squares
        if bits not in _TAPS or repeats < 3 or bits > columns - 2 or repeats > rows - 2:
            raise ValueError(
                f"code_window should be {min(_TAPS)} to {max(_TAPS)} squares across and 3 or more down, and "
                "smaller than inner_corners."
            )
        if -(-rows // repeats) * (columns - bits + 1) > 2**bits - 1:
            raise ValueError(f"a code_window of {bits} × {repeats} cannot cover so large a board. Widen the window.")

    @property
    def is_tag(self) -> bool:
        """Whether it is one square. A chessboard of 2 × 2 stands for any marker whose corners are given."""
        return self.inner_corners == (2, 2) and self.kind in ("chessboard", *TAGS)

    @property
    def may_be_partial(self) -> bool:
        """Whether a part of it tells its own place."""
        return self.window is not None or self.kind == "charuco"

    @property
    def squares(self) -> tuple[int, int]:
        """The squares, across and down, that surround the corners, whether or not they are printed."""
        columns, rows = self.inner_corners
        return (2 * columns if self.asymmetric else columns) + 1, rows + 1

    @property
    def centre_mm(self) -> Floats:
        return np.array([*(np.array(self.squares) - 2) / 2 * self.square_mm, 0.0])

    @property
    def border(self) -> float:
        """In squares, how far the sheet reaches beyond `squares`; negative if it ends within them."""
        return MARGINS[self.kind] - 1

    @property
    def half_size_mm(self) -> Floats:
        """Half the width and the height (2,) of the sheet."""
        half_mm: Floats = (np.array(self.squares) / 2 + self.border) * self.square_mm
        return half_mm

    @property
    def pitch(self) -> float:
        """In squares, the distance from a corner to the nearest other."""
        return 2**0.5 if self.asymmetric else 1.0

    @property
    def marker_share(self) -> float:
        """In squares, a marker's side or a circle's diameter."""
        if self.marker_mm is not None:
            return self.marker_mm / self.square_mm
        return {"charuco": _MARKER_SHARE, "circles": _CIRCLE_SHARE * self.pitch}.get(self.kind, 1.0)

    def places(self, labels: Any) -> Any:
        """Where the corners with these columns and rows (..., 2) lie, in squares."""
        return labels * [2, 1] + labels[..., ::-1] % 2 * [1, 0] if self.asymmetric else labels

    @cached_property
    def bits(self) -> Bools:
        """Each square's bit (rows, columns): the sequence cut into overlapping rows, each repeated."""
        columns, rows = self.squares
        if self.window is None:
            return np.zeros((rows, columns), bool)
        bits, repeats = self.window
        places = (np.arange(rows) // repeats * (columns - bits + 1))[:, None] + np.arange(columns)
        code: Bools = maximal_sequence(bits, int(places.max()) + 1)[places]
        return code

    @property
    def is_dark(self) -> Bools:
        """Which squares (rows, columns) are dark. The first is, but in a legacy pattern with an even number of rows."""
        starts_light = bool(self.legacy_pattern) and self.squares[1] % 2 == 0
        is_dark: Bools = np.indices(self.bits.shape).sum(0) % 2 == starts_light
        return is_dark & (self.kind in ("chessboard", "charuco"))

    @property
    def marker_squares(self) -> Ints:
        """The column and row (markers, 2) of each square that holds a marker, in the order of their ids."""
        if self.kind == "charuco":
            return np.argwhere(~self.is_dark)[:, ::-1]
        return np.ones((int(self.kind in TAGS), 2), int)

    @cached_property
    def marker_cells(self) -> Bools:
        """Which cells (markers, n, n) of each marker are dark."""
        ids = (self.marker_id or 0) + np.arange(len(self.marker_squares))
        return np.array([dark_cells(self.dictionary, int(each)) for each in ids] or np.zeros((0, 0, 0)), dtype=bool)

    @property
    def circles(self) -> Ints:
        """The places (circles, 2) of any circles, in squares."""
        places: Ints = self.places(self.measured_corners(np.zeros(2)))
        return places if self.kind == "circles" else places[:0]

    @property
    def symmetries(self) -> list[int]:
        """The quarter turns after which the board looks the same."""
        columns, rows = self.inner_corners
        if self.asymmetric:
            return [0] if rows % 2 else [0, 2]
        if self.kind == "circles":
            return [0, 1, 2, 3] if columns == rows else [0, 2]
        if self.may_be_partial or self.is_tag or (columns + rows) % 2:
            return [0]
        return [0, 1, 2, 3] if columns == rows and columns % 2 == 0 else [0, 2]

    def measured_corners(self, middle: Floats) -> Ints:
        """Column and row (..., corners, 2) of all corners, or of a coded board's window round `middle` (..., 2)."""
        counts = np.array(self.inner_corners) if self.window is None else np.add(self.window, 1)
        return self.corners_round(middle, counts)

    def corners_round(self, middle: Floats, counts: Ints) -> Ints:
        """Column and row (..., corners, 2) of the block of `counts` (2,) corners that is nearest to `middle`."""
        first = np.clip(np.rint(middle - (counts - 1) / 2), 0, self.inner_corners - counts).astype(int)
        corners: Ints = first[..., None, :] + np.indices((counts[1], counts[0]))[::-1].reshape(2, -1).T
        return corners

    def table(self) -> dict[str, Any]:
        """The keys of [target] that describe it, as plain values. A chessboard's kind goes without saying."""
        keys = vars(self) | {"inner_corners": list(self.inner_corners), "code_window": self.window and [*self.window]}
        if self.kind in TAGS:
            keys |= {"inner_corners": None, "square_mm": None, "marker_mm": self.square_mm}
        elif self.kind != "chessboard":
            keys["marker_mm"] = round(self.marker_share * self.square_mm, 6)
        names = ["kind"] if self.kind != "chessboard" else []
        names += ["inner_corners", "square_mm", *KEYS_OF_KIND[self.kind]]
        return {name: keys[name] for name in names if keys[name] is not None}


class BoardKeys(Section):
    """The keys of [target] that say what is printed on a board, in scenes and in recordings."""

    kind: Annotated[str, one_of("kind of board", lambda: KEYS_OF_KIND)] = "chessboard"
    """Or "charuco", "circles", or a single "aruco" or "apriltag"."""
    code_window: tuple[int, int] | None = Field(None, examples=[[5, 3]])
    """Codes a chessboard so that any window of this many squares, across and down, tells its place; by default none."""
    marker_mm: PositiveFloat | None = Field(None, examples=[18])
    """The side of a marker's or a tag's dark square, or a circle's diameter; by default it suits the board."""
    dictionary: Annotated[str, AfterValidator(dictionary_name)] | None = Field(None, examples=["6x6_250"])
    """Of the markers; by default 36h11 for an AprilTag, and else 5x5_1000."""
    marker_id: NonNegativeInt | None = Field(None, examples=[7])
    """Of a single tag; by default 0 is printed, and any is found."""
    legacy_pattern: bool | None = Field(None, examples=[False])
    """Whether a ChArUco board is laid out as before OpenCV 4.6; by default it is not, and either is found."""
    asymmetric: bool = False
    """Whether every other row of circles is indented. A row's circles are then two square_mm apart."""

    def board_of(self, inner_corners: tuple[int, int], square_mm: float) -> Board:
        """The board of this size. Keys that belong to other kinds are passed over."""
        own = {key: getattr(self, key) for key in KEYS_OF_KIND[self.kind] if getattr(self, key) is not None}
        if self.kind in TAGS:
            inner_corners, square_mm = (2, 2), own.pop("marker_mm", square_mm)
        if self.kind == "apriltag":
            own.setdefault("dictionary", "36h11")
        return Board(inner_corners, square_mm, own.pop("code_window", None), self.kind, **own)


def reject_impossible(board: Board) -> None:
    """Fail in a table's validator if no such board can be printed."""
    if min(board.inner_corners) < 3 and not board.is_tag and board.kind != "charuco":
        reject_key("inner_corners", "inner_corners should be 3 or more each way, or [2, 2] for a single tag.")
    if board.marker_mm is not None and board.marker_share >= board.pitch:
        most_mm = board.pitch * board.square_mm
        reject_key("marker_mm", f"marker_mm should be under {most_mm:.4g}, or they would touch. Check square_mm too.")
    needed = (board.marker_id or 0) + len(board.marker_squares)
    if needed and needed > marker_count(board.dictionary):
        cause = f"dictionary {board.dictionary} has the ids 0 to {marker_count(board.dictionary) - 1}"
        fix = "marker_id" if board.is_tag else "inner_corners"
        reject_key("dictionary", f"{cause}, and this board needs {needed - 1}. Take a larger one, or check {fix}.")
