"""A table with the flange's pose and the target's in each row: which columns are whose."""

import re
from collections.abc import Callable
from itertools import product

import numpy as np

from solvers.arrays import Floats
from solvers.files.tables import Table
from solvers.geometry.conventions import CONVENTIONS, MATRIX
from solvers.messages import InputError
from solvers.recordings.manifest import PoseSource
from solvers.recordings.sources import POSE_TABLES, USUAL_WORDS

# An order of the columns is told if its turns agree this well, and every other order's are this much further apart.
_MOST_MISMATCH_DEG, _LEAST_RIVAL_DEG, _LEAST_RIVAL_RATIO = 2.0, 1.0, 5.0


def _turns_deg(T: Floats) -> Floats:
    """The angles between each pose and some of the others, near and far in the table."""
    R = T[:, :3, :3]
    shifts = sorted({1, max(len(R) // 3, 1), len(R) // 2})
    traces = np.concatenate([(R * np.roll(R, shift, axis=0)).sum((1, 2)) for shift in shifts])
    turns: Floats = np.degrees(np.arccos(np.clip((traces - 1) / 2, -1, 1)))
    return turns


def _halves(table: Table, sources: list[PoseSource]) -> tuple[list[int], list[list[int]]]:
    """The number of any leading id's column, and those of the flange's and of the target's columns."""
    numbers = list(range(table.first_number, table.first_number + table.width))
    of_a_matrix = 16 if table.width >= 32 or {source.convention for source in sources} != {MATRIX} else 12
    widths = [len(CONVENTIONS[s.convention].columns) if s.convention in CONVENTIONS else of_a_matrix for s in sources]
    spare = table.width - sum(widths)
    if spare not in (0, 1) or None in (source.convention for source in sources):
        raise InputError(
            f"{table.path}: is named for both [poses] and [target_poses], but its {table.width} columns are not two "
            "poses in their conventions. Pick each table's by name or number with columns = [...], or use two files."
        )
    ids, numbers = numbers[:spare], numbers[spare:]
    words = {*re.findall("[a-z]+", table.header[spare].lower())} if table.header else set()
    if words & USUAL_WORDS["target_poses"] and not words & USUAL_WORDS["poses"]:
        return ids, [numbers[widths[1] :], numbers[: widths[1]]]
    return ids, [numbers[: widths[0]], numbers[widths[0] :]]


def own_half(table: Table, source: PoseSource, read: Callable[[PoseSource], Floats]) -> tuple[PoseSource, str]:
    """`source` with the columns of its half of the table, and a warning. `read` gives a source's poses (n, 4, 4).

    Whether the position or the rotation comes first is told from the data: between any two poses, the flange and the
    target turn by the same angle.
    """
    section, partner = source.setting.section, source.setting.partner
    assert partner is not None
    own = POSE_TABLES.index(section)
    sources = [partner, source] if own else [source, partner]
    ids, halves = _halves(table, sources)
    orders = [
        [half] if each.convention == MATRIX else [half, half[-3:] + half[:-3]]
        for each, half in zip(sources, halves, strict=True)
    ]

    def mismatch_deg(pair: tuple[list[int], ...]) -> float:
        try:
            first, second = (read(s.model_copy(update={"columns": c})) for s, c in zip(sources, pair, strict=True))
        except InputError:  # no quaternion, in this order
            return np.inf
        return float(np.median(np.abs(_turns_deg(first) - _turns_deg(second))))

    for number in halves[0] + halves[1]:
        table.numbers(number - table.first_number)  # a damaged cell is reported as such
    (best_deg, best), *rivals = sorted((mismatch_deg(pair), pair) for pair in product(*orders))
    is_clear = best_deg < _MOST_MISMATCH_DEG and len(table.rows) > 2
    if not all(is_clear and deg > max(_LEAST_RIVAL_DEG, _LEAST_RIVAL_RATIO * best_deg) for deg, _ in rivals):
        plain, turned = ([ids + choices[index] for choices in orders] for index in (0, -1))
        raise InputError(
            f"{table.path}: holds two poses in each row, but its numbers do not show whether the position or the "
            f"rotation comes first. If the position does, add columns = {plain[0]} under [poses] and columns = "
            f"{plain[1]} under [target_poses]; if the rotation does, {turned[0]} and {turned[1]}. Check the "
            "conventions too."
        )
    columns = ids + best[own]
    half = "first" if min(halves[own]) < min(halves[1 - own]) else "second"
    order = "" if best[own] == halves[own] else ", with the rotation before the position"
    remark = (
        f"{source.file} holds two poses in each row, and the {half} was taken for [{section}]{order}. "
        f"If that is right, state it there: columns = {columns}."
    )
    return source.model_copy(update={"columns": columns}), remark
