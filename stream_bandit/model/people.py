"""How people differ and how they tire, fitted to the cells of all messages together.

With e a person's exposure in expected clicks, and m their earlier mail after rest:

    taste   = (1 + variance·clicks) / (1 + variance·e)      the mean of a gamma posterior
    accept  = the message's rate · taste / (1 + a·place + b·m)
    abandon = the message's rate · taste^-indifference · (1 + a'·place + b'·m)

Each effect is exactly zero until the evidence clearly favours it, so a list whose people are alike
and do not tire is planned as the paper plans it. Real lists are not gamma, so each taste cell
then moves towards the rate that was seen in it.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from stream_bandit.model import cells
from stream_bandit.model.arrays import Floats
from stream_bandit.model.cells import TASTES, MessageCells, Table
from stream_bandit.model.profiles import DAY, MAIL_HALF_LIFE, Standing

_VARIANCES = np.array([0.125, 0.25, 0.5, 1, 2, 4, 8])
_INDIFFERENCES = np.array([0.125, 0.25, 0.5, 1])
_SLOPES = np.array([0.01, 0.02, 0.04, 0.08, 0.16, 0.32, 0.64])
_RECOVERIES = np.array([0, 1 / 15, 1 / 5]) / DAY  # half-lives a second, on top of the slowest
# The prior log odds against each effect grow with the hits, between these bounds: a small list
# cannot wait for proof, and a large one should not chase noise.
_SCEPTICISM, _HITS_UNDOUBTED = (1.5, 2.5), 80
# Where people differ, leaving usually rises by place too, and a fixed order hides it.
_LEAVING_RISES = 1.5
_CARRIED_SCEPTICISM = 3.5  # for wear across journeys, where a false alarm silences a whole list
_SHAPES = (0.7, 2, 6), (1.5, 6, 50)  # of the gamma priors that the messages' rates may come from
_MESSAGES = 100  # the most viewed are fitted one by one, and the rest as one
_FEWEST_HITS = 10
_CELL_HITS = 40  # how firmly a taste cell is held to the formula
_PLACES_SHOWN = 12


class Audience(NamedTuple):
    """What has been learnt about people. Rates are multiples of those at a rested first send."""

    views: int  # that this rests on
    spread: float  # the standard deviation of taste, whose mean is 1; 0 where people are alike
    accept_by_place: tuple[float, ...]  # at positions 1 to 12 of a journey
    abandon_by_place: tuple[float, ...]
    accept_per_recent: float  # the change for one message of an earlier journey, before any rest
    abandon_per_recent: float
    rest_half_life: float | None  # the seconds in which that wear halves; None if there is none


class Outlook(NamedTuple):
    """Multiples of the messages' rates for B users, at each of K sends that get no click."""

    accept: Floats  # (B, K)
    abandon: Floats


class _Effects(NamedTuple):
    """Of people on one outcome."""

    taste: float = 0.0  # the variance for acceptance, and the indifference for abandonment
    place: float = 0.0
    earlier: float = 0.0
    recovery: float = 0.0

    def wear(self, place: Floats, earlier: Floats, rest: Floats) -> Floats:
        carried = self.earlier * earlier * np.exp2(-self.recovery * rest)
        worn: Floats = 1 + self.place * place + carried
        return worn


class _Outcome(NamedTuple):
    """The evidence on one outcome."""

    hits: Floats  # (M,)
    trials: Floats  # (M, CELLS)
    cell_hits: Floats  # (CELLS,)
    cross: Floats  # (TASTES, WEARS) trials

    def exposures(self, tastes: Floats, wears: Floats) -> Floats:
        """Each message's weighted trials (M, A, B), under A tastes and B wears by cell."""
        by_taste, by_wear = self.trials[:, :TASTES], self.trials[:, TASTES:]
        taste, wear = by_taste @ tastes.T, by_wear @ wears.T / by_wear.sum(axis=1, keepdims=True)
        # A message's record does not say how taste and wear go together, and the table does.
        together = tastes @ self.cross @ wears.T / (taste.T @ wear)
        exposures: Floats = taste[:, :, None] * wear[:, None, :] * together
        return exposures


class People:
    def __init__(self, messages: MessageCells, table: Table, rate: float) -> None:
        self.rate = rate  # the acceptances that one unit of exposure stands for
        self._views = messages.counts[:, 0].sum()
        self._accept = self._abandon = _Effects()
        self._residual: Floats = np.ones(TASTES)
        accept, abandon = (_outcome(messages, table, index) for index in (0, 1))
        if accept is not None:
            self._accept = _search(accept, _VARIANCES, self._gamma_by_cell, -1, _SHAPES[0])
            if self._accept.taste:
                self._residual = self._residuals(accept)
        taste = self._gamma_by_cell(np.array([self._accept.taste]))[0] * self._residual
        if abandon is not None:
            grid = _INDIFFERENCES if self._accept.taste else np.zeros(0)
            self._abandon = _search(abandon, grid, lambda by: taste ** -by[:, None], 1, _SHAPES[1])
        self.alike = not any(self._accept + self._abandon)
        self.carries_wear = bool(self._accept.earlier or self._abandon.earlier)
        self._tastes = np.array([taste, taste**-self._abandon.taste])
        self._wears = np.array([1 / _wear_by_cell(self._accept), _wear_by_cell(self._abandon)])
        self._together, self._average = np.ones((2, 2))
        for index, outcome in enumerate((accept, abandon)):
            if outcome is not None and not self.alike:
                total = self._tastes[index] @ outcome.cross @ self._wears[index]
                apart = self._apart(outcome.trials, index) @ outcome.trials[:, :TASTES].sum(axis=1)
                self._together[index] = total / apart
                self._average[index] = total / outcome.cross.sum()

    def scales(self, messages: MessageCells, views: Floats) -> Floats:
        """The mean multiple (2, R) among each message's viewers. Dividing by it frees the
        message's rates from who saw it. A view of unknown standing is taken as average.
        """
        known = np.maximum(messages.counts[:, 0], 0)
        known = known / np.maximum(views, known + 1e-9)
        trials = np.maximum(messages.trials, 0)
        own = np.array([self._apart(trials[:, index], index) for index in (0, 1)])
        average = self._average[:, None]
        scales: Floats = average + known * (own > 0) * (own * self._together[:, None] - average)
        return scales

    def outlook(self, standing: Standing, sends: int, *, lasting: bool = False) -> Outlook:
        """With `lasting`, earlier mail counts twice: where it wears this journey, this journey
        will wear later ones about as much, and a plan should pay for that.
        """
        clicks, exposure, earlier, rest, place = np.array(standing, np.float64)[:, :, None]
        ahead = np.arange(sends)
        taste = np.ones((len(place), sends))
        if variance := self._accept.taste:
            exposure = exposure + ahead
            taste = (1 + variance * clicks) / (1 + variance * self.rate * exposure)
            taste *= self._residual[cells.taste_cell(clicks, exposure)]
            np.minimum.accumulate(taste, axis=1, out=taste)
        place, earlier = place + ahead, earlier * (1 + lasting)
        abandon = self._abandon.wear(place, earlier, rest)
        if self._abandon.taste:
            abandon *= taste**-self._abandon.taste
        accept = taste / self._accept.wear(place, earlier, rest)
        return Outlook(accept.astype(np.float32), abandon.astype(np.float32))

    def describe(self) -> Audience:
        accept, abandon, places = self._accept, self._abandon, np.arange(_PLACES_SHOWN)
        recovery = abandon.recovery if abandon.earlier else accept.recovery
        return Audience(
            round(self._views),
            accept.taste**0.5,
            tuple((1 / (1 + accept.place * places)).tolist()),
            tuple((1 + abandon.place * places).tolist()),
            1 / (1 + accept.earlier) - 1,
            abandon.earlier,
            1 / (1 / MAIL_HALF_LIFE + recovery) if self.carries_wear else None,
        )

    def _apart(self, trials: Floats, outcome: int) -> Floats:
        """Each message's mean taste times its mean wear."""
        by_taste, by_wear = trials[:, :TASTES], trials[:, TASTES:]
        total = by_taste.sum(axis=1) * by_wear.sum(axis=1)
        weighted = (by_taste @ self._tastes[outcome]) * (by_wear @ self._wears[outcome])
        mean: Floats = weighted / np.maximum(total, 1e-12)
        return mean

    def _gamma_by_cell(self, variances: Floats) -> Floats:
        by = variances[:, None]
        taste: Floats = (1 + by * cells.CELL_CLICKS) / (1 + by * self.rate * cells.CELL_EXPOSURE)
        return taste

    def _residuals(self, accept: _Outcome) -> Floats:
        """The accepts seen in each taste cell, over those that the formula expects."""
        gamma = self._gamma_by_cell(np.array([self._accept.taste]))[0]
        wear = 1 / _wear_by_cell(self._accept)
        mean_wear = accept.cross @ wear / np.maximum(accept.cross.sum(axis=1), 1e-12)
        trials, residual = accept.trials[:, :TASTES] * gamma * mean_wear, np.ones(TASTES)
        for _ in range(3):
            exposure = trials @ residual
            rates = (accept.hits + 2) / (exposure + 2 * exposure.sum() / accept.hits.sum())
            residual = (accept.cell_hits[:TASTES] + _CELL_HITS) / (rates @ trials + _CELL_HITS)
        relative: Floats = residual / residual[0]
        return relative


def _outcome(messages: MessageCells, table: Table, index: int) -> _Outcome | None:
    """None if there is too little to say anything."""
    hits = np.maximum(messages.counts[:, 1 + index], 0)
    trials = np.maximum(messages.trials[:, index], 0)
    sizes = np.minimum(trials[:, :TASTES].sum(axis=1), trials[:, TASTES:].sum(axis=1))
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > 1e-3)]
    starts = np.arange(min(len(ranked), _MESSAGES))
    cell_hits, cross = np.maximum(table.hits[index], 0), np.maximum(table.trials[index], 0)
    found = hits[ranked].sum()
    # While shares are being loaded, the table and the messages can be far out of step.
    pairs = (cell_hits[:TASTES].sum(), found), (cross.sum(), sizes.sum())
    if found < _FEWEST_HITS or any(not 0.8 * b < a < 1.25 * b for a, b in pairs):
        return None
    return _Outcome(
        np.add.reduceat(hits[ranked], starts),
        np.add.reduceat(trials[ranked], starts),
        cell_hits * (found / cell_hits[:TASTES].sum()),
        cross * (sizes.sum() / cross.sum()),
    )


def _wear_by_cell(effects: _Effects) -> Floats:
    return effects.wear(cells.CELL_PLACE, cells.CELL_EARLIER, cells.CELL_REST)


def _search(
    outcome: _Outcome,
    tastes: Floats,
    taste_by_cell: Callable[[Floats], Floats],
    power: int,  # 1 where wear raises the rate, and -1 where it lowers it
    shapes: tuple[float, ...],
) -> _Effects:
    """The likeliest set of effects and their posterior means, on ever finer grids."""
    seen = outcome.cross.sum(axis=0) > 0
    wide = [tastes] + [
        _SLOPES if axis[seen].any() else np.zeros(0)
        for axis in (cells.CELL_PLACE, cells.CELL_EARLIER)
    ]
    grids, found = wide, _Effects()
    usual = power > 0 and len(tastes) > 0
    doubt = np.clip(np.log(outcome.hits.sum() / _HITS_UNDOUBTED), *_SCEPTICISM)
    scepticism = np.array([doubt, doubt - usual * _LEAVING_RISES, _CARRIED_SCEPTICISM])
    for step in (0.5, 0.2, 0.0):
        taste, place, earlier = (np.append(0, grid) for grid in grids)
        recoveries = _RECOVERIES if len(earlier) > 1 else _RECOVERIES[:1]
        wears = np.array(list(product(place, earlier, recoveries)))
        by_cell = _wear_by_cell(_Effects(0, *wears.T[:, :, None])) ** power
        score = _evidence(outcome, taste_by_cell(taste), by_cell, shapes).ravel()
        points = np.column_stack([np.repeat(taste, len(wears)), np.tile(wears, (len(taste), 1))])
        present = points[:, :3] > 0
        score -= present @ (scepticism + np.log([max(len(grid), 1) for grid in grids]))
        weight, kind = softmax(score), present @ [1, 2, 4]
        weight *= kind == np.bincount(kind, weight).argmax()
        found = _Effects(*(weight @ points / weight.sum()).tolist())
        if not any(found[:3]):
            return _Effects()
        finer = np.exp2(step * np.arange(-2, 3))
        grids = [size * finer if size else grid for size, grid in zip(found, wide, strict=False)]
    return found


def _evidence(
    outcome: _Outcome, tastes: Floats, wears: Floats, shapes: tuple[float, ...]
) -> Floats:
    """The log likelihood (A, B) of Poisson counts, with each message's rate integrated out."""
    exposure, hits = outcome.exposures(tastes, wears), outcome.hits[:, None, None]
    exposure *= hits.sum() / exposure.sum(axis=0)
    level = np.log(tastes @ outcome.cross @ wears.T)
    by_shape = []
    for shape in shapes:
        say = 1 / (shape + exposure)
        expected = exposure * ((say * hits).sum(axis=0) / (say * exposure).sum(axis=0))
        terms = hits * np.log(expected / exposure) - (hits + shape) * np.log(expected + shape)
        constant = gammaln(hits + shape) - gammaln(shape) + shape * np.log(shape)
        by_shape.append(terms.sum(axis=0) + constant.sum())
    by_taste = np.log(tastes) @ outcome.cell_hits[:TASTES]
    by_wear = np.log(wears) @ outcome.cell_hits[TASTES:]
    score: Floats = np.logaddexp.reduce(by_shape) + by_taste[:, None] + by_wear - hits.sum() * level
    return score
