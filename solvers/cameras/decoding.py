"""Where on a coded board some squares lie."""

import numpy as np

from solvers.arrays import Ints
from solvers.cameras.board import Board

UNREAD = -1


def locate(board: Board, places: Ints, bits: Ints, is_dark: Ints) -> Ints | None:
    """The (column, row) to add to `places` (squares, 2), which are upright; None unless that is beyond doubt.

    `bits` and `is_dark` hold 0, 1 or UNREAD. The next best place must disagree in two more squares than three
    times the best one's. So one misread bit can never make another place win, and it is outvoted only by many.
    """
    read = (bits != UNREAD) & (is_dark != UNREAD)
    places, bits, is_dark = places[read], bits[read], is_dark[read]
    if board.window is None or len(places) < np.prod(board.window) / 2:
        return None
    room = board.squares - np.ptp(places, axis=0)
    if room.min() < 1:
        return None
    shifts = np.indices(room).reshape(2, -1).T - places.min(0)
    columns, rows = np.moveaxis(shifts[:, None] + places, -1, 0)
    misread = ((board.bits[rows, columns] != bits) | (board.is_dark[rows, columns] != is_dark)).sum(-1)
    best, second = np.sort(np.append(misread, len(places) // 4))[:2]
    shift: Ints = shifts[misread.argmin()]
    return shift if second >= 3 * best + 2 and best == misread.min() else None
