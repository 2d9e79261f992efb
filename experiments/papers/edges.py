"""Paper 2: two perpendicular edges, against a point aimed at by eye."""

import numpy as np

from experiments.papers.claims import Bench, Paper, put_to_test
from experiments.studies.acceptance import run_checks
from experiments.trials.chunks import chunks
from experiments.wording import number, percent
from scenes.cell import Cell
from solvers.arrays import Floats, dot
from solvers.fitting.fit import fit_mounting
from solvers.methods.edges.crossings import EdgeCrossings
from solvers.methods.edges.published import perpendicular_chords

# Its ±0.03 mm sensor and ±0.01 mm arm, as standard deviations.
_HARDWARE = {"range_noise_mm": 0.01, "repeatability_mm": 0.003}
_POINT_POSES = 5
_PRINTED = {
    "line mean": ("Edge points to their lines, mean (mm)", 0.117),
    "line max": ("Edge points to their lines, largest (mm)", 0.25),
    "plane mean": ("Edge points to their plane, mean (mm)", 0.128),
    "plane max": ("Edge points to their plane, largest (mm)", 0.3),
    "point": ("One point from five poses, worst axis, 3σ (mm)", 0.421),
    "aimed point": ("The same after calibrating on an aimed point (mm)", 0.728),
    "ratio": ("The first of those two over the second", 0.58),
    "block": ("Square block in motion, flatness (mm)", 0.2),
    "pitch": ("Toothed gauge in motion, mean pitch error (mm)", 0.09),
    "height": ("Toothed gauge in motion, mean height error (mm)", 0.07),
}


def three_sigma(errors_mm: Floats) -> Floats:
    """By axis, for (..., poses, 3), as the paper's Table 3 has it: about the mean, and dividing by the count."""
    figure: Floats = 3 * errors_mm.std(-2)
    return figure


def _scatter(cell: Cell, bench: Bench) -> tuple[Floats, Floats]:
    """(trials, poses): the calibration's own points from their lines, and from one plane."""
    lines, planes = [], []
    for trials in chunks(cell, bench.trials):
        crossings = EdgeCrossings.from_recording(cell.simulate(bench.seed, trials)[0])
        estimates = perpendicular_chords(crossings)
        used = crossings.seen & ~estimates.outliers
        p_base = crossings.in_base(estimates.fitted)
        offsets = (
            p_base - np.average(p_base, 1, np.broadcast_to(used[..., None], p_base.shape), keepdims=True)
        ) * used[..., None]
        normal = np.linalg.eigh(offsets.mT @ offsets)[1][:, None, :, 0]
        unknown = np.where(estimates.answered, 0.0, np.nan)[:, None]
        lines.append(crossings.distances_mm(estimates.fitted) * used + unknown)
        planes.append(np.abs(dot(offsets, normal)) + unknown)
    return np.concatenate(lines), np.concatenate(planes)


def _experiment(bench: Bench) -> dict[str, Floats]:
    cell = bench.cell("arm-edges", _HARDWARE)
    lines, planes = _scatter(cell, bench)
    checks = run_checks(cell, ["published", "ml"], bench.trials, bench.seed)
    aimed = run_checks(bench.cell("arm-point", _HARDWARE), ["published"], bench.trials, bench.seed)["published"]
    point, ml_point, aimed_point = (
        three_sigma(errors.point_errors[:, :_POINT_POSES]).max(-1)
        for errors in (checks["published"], checks["ml"], aimed)
    )
    sliding = bench.cell("arm-edges", _HARDWARE | {"one_attitude_per_edge": True})
    opened = fit_mounting(
        EdgeCrossings.from_recording(sliding.simulate(bench.seed, range(min(bench.trials, 50)))[0])
    ).opened
    scans = checks["published"].headline()
    return {
        "line mean": lines.mean(-1),
        "line max": lines.max(-1),
        "plane mean": planes.mean(-1),
        "plane max": planes.max(-1),
        "point": point,
        "ml point": ml_point,
        "aimed point": aimed_point,
        "ratio": point / aimed_point,
        "block": scans["block_flatness_mm"],
        "pitch": scans["gauge_pitch_mm"],
        "height": scans["gauge_height_mm"],
        "beats aiming": np.full(1, np.mean(point < aimed_point)),
        "all open": np.full(1, np.mean(np.einsum("tii->t", opened[:, :3, :3]) > 2.5)),
    }


def reproduce(trials: int, seed: int) -> Paper:
    claims, figures = put_to_test(_experiment, _PRINTED, trials, seed)
    return Paper(
        number=2,
        title="Two perpendicular edges",
        citation="Chen, Zhou, Zhang and Ren, Laser & Infrared 53(5), 2023.",
        claims=claims,
        findings=[
            f"The printed plan keeps one attitude on each edge. That left the whole translation undetermined in "
            f"{percent(figures['all open'].value)} of trials, so the printed rows do not support the printed result.",
            f"The paper finds its method steadier than the aimed point. Here it was in "
            f"{percent(figures['beats aiming'].value)} "
            f"of trials. With ml on the same edges the 3σ is {number(figures['ml point'].value)} mm.",
            "The block and the gauge are scanned at one attitude over a few centimetres, so they "
            "say little about a calibration.",
        ],
        assumptions=[
            "The arm is an IRB 1200, and the sensor has a Gocator 2340's view with 0.01 mm of noise.",
            "The attitude varies along each edge, by up to 35° of tilt and 40° of spin.",
            "Equation 7 sums squares, and the rotation's two columns are perpendicular. Its minimum "
            "is sought from the ml fit.",
            "The eye aims to 0.2 mm while calibrating, and the test point is hit exactly.",
            "The gauge's teeth are triangular and scanned across; the trigger is 2 ms late, with 2 ms of jitter.",
        ],
    )
