"""Extended Infomax by the Picard algorithm (Ablin, Cardoso and Gramfort, 2018).

It takes the steps of the `picard` package from the same start, and the tests hold it to that
package's result. The package works in double precision and on one core. Single precision, in blocks
that stay in the cache, takes a third of the time, and the blocks can go to all cores.
"""

from collections import deque
from functools import cached_property, partial

import numpy as np
from scipy import linalg

from thetalock.analysis import cores
from thetalock.model.arrays import Floats, Samples

MOST_STEPS, TOLERANCE = 100, 1e-4  # Gaussian sources have no best rotation, and never settle
_BLOCK_SAMPLES, _REMEMBERED_STEPS, _HALVINGS, _LEAST_CURVATURE = 4096, 7, 10, 0.01


class _Sources:
    """What an unmixing makes of the samples. t is the tanh of a source y.

    About half of all steps are tried in vain, so what only the next step needs waits until then.
    """

    def __init__(self, unmixing: Floats, blocks: list[Samples], white_covariance: Floats) -> None:
        single = unmixing.astype(np.float32)
        self.unmixing = single.astype(np.float64)
        self._covariance = self.unmixing @ white_covariance @ self.unmixing.T
        self._blocks = list(cores.each(partial(_unmixed, single), blocks))
        self._count = sum(block.shape[1] for block in blocks)

    def loss(self, signs: Floats) -> float:
        log_cosh = np.sum([sums for *_, sums in self._blocks], 0, np.float64) / self._count
        volume = np.linalg.slogdet(self.unmixing)[1]
        return float(signs @ log_cosh + np.trace(self._covariance) / 2 - volume)

    @cached_property
    def _means(self) -> tuple[Floats, ...]:
        """Of t², of t times each y, and of t² times each y²."""
        sums = zip(*cores.each(_products, self._blocks), strict=True)
        return tuple(np.asarray(np.sum(each, 0, np.float64) / self._count) for each in sums)

    @cached_property
    def signs(self) -> Floats:
        """1 for a source that is more peaked than a Gaussian, and -1 for a flatter one."""
        squares, scores, _ = self._means
        return np.asarray(np.sign((1 - squares) * self._covariance.diagonal() - scores.diagonal()))

    @property
    def gradient(self) -> Floats:
        return self.signs[:, None] * self._means[1] + self._covariance - np.eye(len(self.signs))

    def newton_step(self, gradient: Floats) -> Floats:
        """As if the sources were independent, when the Hessian falls into blocks of 2 × 2."""
        powers = self._covariance.diagonal()
        own = self.signs[:, None] * (powers - self._means[2]) + powers
        least = (own + own.T - np.sqrt((own - own.T) ** 2 + 4)) / 2  # of each block's eigenvalues
        own += np.maximum(_LEAST_CURVATURE - least, 0) * (1 - np.eye(len(own)))
        return np.asarray((own.T * gradient - gradient.T) / (own * own.T - 1))


def infomax(white: Floats, seed: int) -> Floats:
    """The unmixing of whitened channels × samples, whose means are zero."""
    size, count = white.shape
    starts = range(0, count, _BLOCK_SAMPLES)
    blocks = [white[:, at : at + _BLOCK_SAMPLES].astype(np.float32, "C") for at in starts]
    unmixed = partial(_Sources, blocks=blocks, white_covariance=white @ white.T / count)

    def along(step: Floats, start: _Sources, loss: float) -> tuple[_Sources, Floats] | None:
        for shorter in (step / 2**halvings for halvings in range(_HALVINGS)):
            found = unmixed(start.unmixing + shorter @ start.unmixing)
            if found.loss(start.signs) < loss:
                return found, shorter
        return None

    now = unmixed(linalg.polar(np.random.RandomState(seed).normal(size=(size, size)))[0])
    loss, past = now.loss(np.ones(size)), deque[tuple[Floats, Floats]](maxlen=_REMEMBERED_STEPS)
    for _ in range(MOST_STEPS):
        if np.abs(now.gradient).max() < TOLERANCE:
            break
        if not (better := along(_direction(now, past), now, loss)):
            past.clear()
            if not (better := along(-now.gradient, now, loss)):
                break
        before, (now, step) = now, better
        past.append((step, now.gradient - before.gradient))
        if (now.signs != before.signs).any():  # then it is another loss
            past.clear()
        loss = now.loss(now.signs)
    return now.unmixing


def _unmixed(unmixing: Samples, block: Samples) -> tuple[Samples, Samples, Samples]:
    """y, t, and the sum of log cosh y but for a constant: it is |y| - log(1 + |t|)."""
    sources = unmixing @ block
    logs = np.abs(tanh := np.tanh(sources))
    logs += 1
    return sources, tanh, np.subtract(np.abs(sources), np.log(logs, out=logs), out=logs).sum(axis=1)


def _products(block: tuple[Samples, Samples, Samples]) -> tuple[Samples, Samples, Samples]:
    sources, tanh, _ = block
    squares = tanh * tanh
    return squares.sum(axis=1), tanh @ sources.T, squares @ (sources * sources).T


def _direction(now: _Sources, past: deque[tuple[Floats, Floats]]) -> Floats:
    """By L-BFGS, from the last steps and what each did to the gradient."""
    left, shares = now.gradient, []
    for step, change in reversed(past):
        shares.append(np.vdot(step, left) / np.vdot(step, change))
        left -= shares[-1] * change
    direction = now.newton_step(left)
    for (step, change), share in zip(past, reversed(shares), strict=True):
        direction += (share - np.vdot(change, direction) / np.vdot(step, change)) * step
    return -direction
