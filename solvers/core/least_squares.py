"""Levenberg-Marquardt for many trials at once. No trial's path depends on the others in its batch."""

from dataclasses import dataclass
from typing import Generic

import numpy as np

from solvers.arrays import Batch, Bools, Floats, dot, outer
from solvers.core.loss import Loss
from solvers.core.problem import Linearization, Problem, State

# Damping is relative to the mean curvature. The least keeps an open direction where it started.
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_AFTER_REFUSAL = 1e-9, 1e-14, 1e-6


@dataclass(frozen=True)
class Fit(Batch, Generic[State]):
    """`linearization` is at `state` and not whitened; `weight` (trials, blocks) is the loss's."""

    state: State
    linearization: Linearization
    cost: Floats
    weight: Floats
    information: Floats
    gradient: Floats
    converged: Bools


def _evaluate(problem: Problem[State], state: State, whitener: Floats, loss: Loss) -> Fit[State]:
    linearization = problem.linearize(state)
    white = linearization.whitened(whitener)
    squared = white.squared_lengths()
    weight = loss.weight(squared)
    cost = loss.cost(squared).sum(-1) + dot(white.prior, white.prior)
    information, gradient = white.normal_equations(weight)
    return Fit(state, linearization, cost, weight, information, gradient, np.zeros(len(cost), bool))


def damped_step(information: Floats, gradient: Floats, step_scale: Floats, damping: Floats | float) -> Floats:
    scaled = information * outer(step_scale, step_scale)
    curvature = np.einsum("...ii->...", scaled) / len(step_scale) + 1e-300
    scaled = scaled + (damping * curvature)[..., None, None] * np.eye(len(step_scale))
    step: Floats = -np.linalg.solve(scaled, (gradient * step_scale)[..., None])[..., 0] * step_scale
    return step


def minimize(
    problem: Problem[State],
    start: State,
    whitener: Floats,
    loss: Loss | None = None,
    *,
    tolerance: float = 1e-7,
    max_iterations: int = 60,
) -> Fit[State]:
    """Minimise the summed loss of |whitener @ residual|² plus the priors.

    `whitener` is (trials, blocks, m, m); a block of zeros switches that block off. A trial stops once a
    step promises less than `tolerance` of its cost.
    """
    loss = loss or Loss()
    fit = _evaluate(problem, start, whitener, loss).copy()
    step_scale = problem.step_scale
    active = np.flatnonzero(np.isfinite(fit.cost))
    damping = np.full(len(fit.cost), _FIRST_DAMPING)
    for _ in range(max_iterations):
        if not len(active):
            break
        cost, gradient, part = fit.cost[active], fit.gradient[active], problem[active]
        step = damped_step(fit.information[active], gradient, step_scale, damping[active])
        tried = _evaluate(part, part.retract(fit.state[active], step), whitener[active], loss[active])
        better = tried.cost < cost
        fit[active[better]] = tried if better.all() else tried[better]
        eased = np.maximum(damping[active] / 10, _LEAST_DAMPING)
        damping[active] = np.where(better, eased, np.maximum(damping[active] * 10, _DAMPING_AFTER_REFUSAL))
        done = -dot(gradient, step) <= tolerance * cost + 1e-12
        fit.converged[active[done]] = True
        active = active[~done]
    return fit
