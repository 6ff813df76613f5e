"""Draws of every target's standardised error, coherent across places and days.

A field is drawn one target at a time, given its nearest readings and the nearest targets before it
(Vecchia 1988). The order is the same on every day, and each target's shocks carry from day to day
as `temporal.py` describes. Where the spatial correlation of the persistent error has been learnt,
that error is drawn once, as a field of its own, and the day's parts give up variance to it.
"""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from downscaler.compiled import compiled
from downscaler.stats.distributions.temporal import TemporalCorrelation
from downscaler.stats.joint.block_kriging import JITTER
from downscaler.stats.joint.errors import plain
from downscaler.stats.joint.persistent_error import PersistentDraws
from downscaler.stats.joint.recipe import LASTS, NOISE
from downscaler.stats.joint.vecchia_draws import in_turn
from downscaler.stats.vecchia.covariance import Covariance, Places, Readings
from downscaler.stats.vecchia.kriging import krige
from downscaler.stats.vecchia.neighbours import Neighbours, earlier, nearest

# Earlier targets, and readings: for up to so many targets, and for more.
_FEW_TARGETS, _FOR_FEW, _FOR_MANY = 10_000, (30, 40), (16, 24)
_PERSISTENT_STREAM = zlib.crc32(b"persistent error")
_SLIGHT = 1e-3  # a time scale's weight


class CorrelatedNormals:
    """Standard normals, of which the share s has correlation Σ w ρ^lag.

    That part is drawn in the innovations form of a Kalman filter, one normal a step.
    """

    def __init__(
        self, errors: TemporalCorrelation, shares: np.ndarray, lasts: bool, rng: np.random.Generator
    ) -> None:
        weights = errors.weights.mean(axis=0) + 1e-12
        used = weights > _SLIGHT * weights.sum()
        self._rhos, self._roots = errors.rhos[used], np.sqrt(weights[used] / weights[used].sum())
        self._shares, self._rng, self._trust = shares, rng, errors.trust * lasts
        self._means = np.zeros((len(self._rhos), *shares.shape), np.float32)
        self._unknown = np.eye(len(self._rhos))
        self._step: int | None = None
        self._lasting = np.float32(np.sqrt(self._trust)) * self._normal() if lasts else None

    def _normal(self) -> np.ndarray:
        return self._rng.standard_normal(self._shares.shape, np.float32)

    def at(self, step: int) -> np.ndarray:
        if self._lasting is not None and self._trust == 1:
            return self._lasting
        kept = self._rhos ** (0 if self._step is None else step - self._step)
        unknown = np.outer(kept, kept) * self._unknown + np.diag(1 - kept**2)
        gain = unknown @ self._roots / np.sqrt(max(self._roots @ unknown @ self._roots, 1e-12))
        self._unknown, self._step = unknown - np.outer(gain, gain), step
        shocks, terms = self._normal(), np.array([kept, gain, self._roots], np.float32)
        _advance(self._means, terms, self._shares, self._normal(), shocks)
        if self._lasting is None:
            return shocks
        return self._lasting + np.float32(np.sqrt(1 - self._trust)) * shocks


@compiled
def _advance(
    means: np.ndarray, terms: np.ndarray, shares: np.ndarray, news: np.ndarray, shocks: np.ndarray
) -> None:
    carried = np.empty(shares.shape[1], np.float32)
    for i in range(len(shares)):
        carried[:] = 0
        for k in range(len(means)):
            kept, gain, root = terms[0, k], terms[1, k], terms[2, k]
            for d in range(len(carried)):
                means[k, i, d] = kept * means[k, i, d] + gain * news[i, d]
                carried[d] += root * means[k, i, d]
        for d in range(len(carried)):
            fresh = np.sqrt(np.float32(1) - shares[i, d])
            shocks[i, d] = np.sqrt(shares[i, d]) * carried[d] + fresh * shocks[i, d]


@dataclass(frozen=True)
class VecchiaOrder:
    """Some of the `places`, in their turn: `order` sorts them, and `before` goes by that order."""

    places: np.ndarray
    order: np.ndarray
    xyz: np.ndarray
    before: Neighbours

    @classmethod
    def of(cls, xyz: np.ndarray, places: np.ndarray) -> "VecchiaOrder":
        # Any scattered order will do, if it is the same on every day.
        order = np.argsort(np.random.default_rng(0).permutation(len(xyz))[places])
        own, few = xyz[places[order]], len(places) <= _FEW_TARGETS
        return cls(places, order, own, earlier(own, (_FOR_FEW if few else _FOR_MANY)[0]))


class ConditionalSimulation:
    """The `draws` of these numbers, at places `xyz`. `streams` gives each part its own."""

    def __init__(
        self,
        xyz: np.ndarray,
        errors: TemporalCorrelation,
        draws: np.ndarray,
        streams: Callable[[int], np.random.Generator],
        threads: int,
        persistent: PersistentDraws | None = None,
    ) -> None:
        self._xyz, self._errors, self._streams, self._threads = xyz, errors, streams, threads
        lasts, fades = (
            np.ascontiguousarray(share[:, draws % share.shape[1]], np.float32)
            for share in errors.shares(xyz)
        )
        self._shares, self._persistent_shares = lasts + fades, lasts
        self._persistent = persistent
        if persistent:
            self._errors = replace(errors, weights=errors.weights * (errors.rhos < 1))
            self._shares = fades / (1 - lasts)
            self._persistent_draws = persistent.draw(len(draws), streams(_PERSISTENT_STREAM))
        self._shocks: dict[str, CorrelatedNormals] = {}
        self._sequence: VecchiaOrder | None = None

    def on(self, step: int, places: np.ndarray, recipe: Mapping[str, np.ndarray]) -> np.ndarray:
        """Targets by draws, for the day whose targets are these places. Steps come in order."""
        parts: dict[str, dict[str, np.ndarray]] = {}
        for name, key in (one.split("/") for one in recipe if "/" in one):
            parts.setdefault(name, {})[key] = recipe[f"{name}/{key}"]
        scores = np.zeros((len(places), self._shares.shape[1]), np.float32)
        noise_scale = smooth_scale = np.ones((1, 1), np.float32)
        if self._persistent:
            size, noise_scale, smooth_scale = self._scales(self._persistent, parts, places)
            scores += size * self._persistent_draws[places]
        for name, part in parts.items():
            if "loadings" in part:
                width = part["loadings"].shape[1]
                shares = np.tile(self._shares.mean(axis=0), (width, 1))
                errors = part["loadings"] @ self._of(f"{name} {width}", shares).at(step)
            else:
                shocks = self._of(name, self._shares).at(step)[places]
                errors = self._field(part, places, shocks) if "terms" in part else shocks
                errors *= part["sd"][:, None]
            if not name.startswith(LASTS):
                errors *= noise_scale if name == NOISE else smooth_scale
            scores += errors
        return scores

    def _scales(
        self,
        persistent: PersistentDraws,
        parts: Mapping[str, Mapping[str, np.ndarray]],
        places: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each (targets, draws): the persistent error's sd, and the factors on the day's noise and
        on its other parts that keep the variance at 1. The noise gives up what is local in it."""
        variances = np.zeros((2, len(places), 1), np.float32)
        for name, part in parts.items():
            variance = (
                (part["loadings"] ** 2).sum(axis=1) if "loadings" in part else part["sd"] ** 2
            )
            if name != NOISE:
                variances[int(name.startswith(LASTS)), :, 0] += variance
        (smooth, lasting), noise = variances, parts[NOISE]["sd"][:, None] ** 2
        taken = self._persistent_shares[places] * (1 - np.float32(self._errors.trust) * lasting)
        taken = np.minimum(taken, noise + smooth)
        local = taken * persistent.local_share
        from_noise = np.clip(local, taken - smooth, noise)
        left = noise - from_noise, smooth - (taken - from_noise)
        noise_scale, smooth_scale = (
            np.sqrt(np.maximum(after, 0) / np.maximum(before, 1e-12))
            for after, before in zip(left, (noise, smooth), strict=True)
        )
        return np.sqrt(taken), noise_scale, smooth_scale

    def _of(self, name: str, shares: np.ndarray) -> CorrelatedNormals:
        if name not in self._shocks:
            rng = self._streams(zlib.crc32(name.encode()))
            self._shocks[name] = CorrelatedNormals(
                self._errors, shares, name.startswith(LASTS), rng
            )
        return self._shocks[name]

    def _field(
        self, part: dict[str, np.ndarray], places: np.ndarray, shocks: np.ndarray
    ) -> np.ndarray:
        """With a variance of 1. The shocks are overwritten."""
        if not (self._sequence and np.array_equal(self._sequence.places, places)):
            self._sequence = VecchiaOrder.of(self._xyz, places)
        order, xyz, before = self._sequence.order, self._sequence.xyz, self._sequence.before
        covariance, rows = Covariance(*part["terms"], (0.0,)), part["readings"]  # type: ignore[call-arg]
        own = {key: part[key][order].astype(float) for key in ("feature", "gap") if key in part}
        targets = replace(plain(xyz), **own)
        read = replace(plain(rows[:, :3]), feature=rows[:, 3], gap=rows[:, 4])
        both = Places.joined([targets, read])
        noise = JITTER * covariance.signal(both) + np.append(np.zeros(len(xyz)), rows[:, 5])
        sources = Readings.at(both, noise, np.zeros(len(both), int), np.ones(len(both)), noise)
        count = (_FOR_FEW if len(xyz) <= _FEW_TARGETS else _FOR_MANY)[1]
        near = nearest(both.xyz, np.arange(len(xyz), len(both)), xyz, count)
        near = replace(near, taper=np.ones(near.taper.shape))
        alone = krige(covariance, sources, targets, near, self._threads).variance
        given = krige(covariance, sources, targets, before.beside(near), self._threads)
        weights = given.weights.data.reshape(len(xyz), -1)[:, : before.rows.shape[1]]
        values = shocks[order] * np.sqrt(given.variance + noise[: len(xyz)], dtype="f4")[:, None]
        in_turn(before.rows, np.ascontiguousarray(weights, np.float32), values)
        shocks[order] = values / np.sqrt(alone + noise[: len(xyz)], dtype="f4")[:, None]
        return shocks
