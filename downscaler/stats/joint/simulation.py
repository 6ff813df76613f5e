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
from downscaler.stats.covariances.two_scale import FieldPoints, TwoScale, featureless
from downscaler.stats.distributions.temporal import TemporalCorrelation, time_scale_mix
from downscaler.stats.joint.block_kriging import JITTER
from downscaler.stats.joint.persistent_error import PersistentDraws
from downscaler.stats.joint.stored_errors import NOISE, PERSISTENT
from downscaler.stats.joint.vecchia_draws import in_turn
from downscaler.stats.kriging.nearest_neighbour import krige
from downscaler.stats.kriging.neighbours import Neighbours, earlier, nearest

# How many earlier targets and readings each is conditioned on, by whether the targets are few.
_FEW_TARGETS, _EARLIER, _READINGS = 10_000, {True: 30, False: 16}, {True: 40, False: 24}
_PERSISTENT_STREAM = zlib.crc32(b"persistent error")
_SLIGHT = 1e-3  # a time scale with less of the weight is left out

ErrorPart = Mapping[str, np.ndarray]


class CorrelatedNormals:
    """The scores z(t) of `temporal.py`, one step at a time, for one part of the error.

    `shares` is s, of shape (places, draws). m is 1 for a `persistent` part, and otherwise 0. P is
    drawn in the innovations form of a Kalman filter, which takes one normal a step however many
    time scales there are.
    """

    def __init__(
        self,
        errors: TemporalCorrelation,
        shares: np.ndarray,
        persistent: bool,
        rng: np.random.Generator,
    ) -> None:
        weights = errors.weights.mean(axis=0) + 1e-12
        used = weights > _SLIGHT * weights.sum()
        self._rhos, self._roots = errors.rhos[used], np.sqrt(time_scale_mix(weights[used]))
        self._shares, self._rng, self._trust = shares, rng, errors.trust * persistent
        self._means = np.zeros((len(self._rhos), *shares.shape), np.float32)
        self._covariance = np.eye(len(self._rhos))
        self._step: int | None = None
        self._u = np.float32(np.sqrt(self._trust)) * self._normal() if persistent else None

    def _normal(self) -> np.ndarray:
        return self._rng.standard_normal(self._shares.shape, np.float32)

    def at(self, step: int) -> np.ndarray:
        """z(step), of shape (places, draws). Steps come in order."""
        if self._u is not None and self._trust == 1:
            return self._u
        decay = self._rhos ** (0 if self._step is None else step - self._step)
        prior = np.outer(decay, decay) * self._covariance + np.diag(1 - decay**2)
        gain = prior @ self._roots / np.sqrt(max(self._roots @ prior @ self._roots, 1e-12))
        self._covariance, self._step = prior - np.outer(gain, gain), step
        z, (decay, gain, roots) = self._normal(), np.array([decay, gain, self._roots], np.float32)
        _advance(self._means, decay, gain, roots, self._shares, self._normal(), z)
        return z if self._u is None else self._u + np.float32(np.sqrt(1 - self._trust)) * z


@compiled
def _advance(
    means: np.ndarray,
    decays: np.ndarray,
    gains: np.ndarray,
    roots: np.ndarray,
    shares: np.ndarray,
    innovations: np.ndarray,
    z: np.ndarray,
) -> None:
    """Step each time scale's filtered mean, and turn `z` from N into √s P + √(1 − s) N."""
    p = np.empty(shares.shape[1], np.float32)
    for i in range(len(shares)):
        p[:] = 0
        for k in range(len(means)):
            decay, gain, root = decays[k], gains[k], roots[k]
            for d in range(len(p)):
                means[k, i, d] = decay * means[k, i, d] + gain * innovations[i, d]
                p[d] += root * means[k, i, d]
        for d in range(len(p)):
            z[i, d] = np.sqrt(shares[i, d]) * p[d] + np.sqrt(np.float32(1) - shares[i, d]) * z[i, d]


@dataclass(frozen=True)
class VecchiaOrder:
    """The order in which a day's `places` are drawn. `order` sorts them, `xyz` (places, 3) is
    sorted, and `before` has the nearest earlier ones in that order."""

    places: np.ndarray
    order: np.ndarray
    xyz: np.ndarray
    before: Neighbours

    @classmethod
    def of(cls, xyz: np.ndarray, places: np.ndarray) -> "VecchiaOrder":
        """For these rows of all the run's places, `xyz`."""
        # Any scattered order will do, if it is the same on every day.
        order = np.argsort(np.random.default_rng(0).permutation(len(xyz))[places])
        ordered, few = xyz[places[order]], len(places) <= _FEW_TARGETS
        return cls(places, order, ordered, earlier(ordered, _EARLIER[few]))


class ConditionalSimulation:
    """Joint draws of the standardised errors at the places `xyz` (places, 3), in km.

    `draws` numbers the draws, which picks each one's row of the temporal weights. `streams`
    gives each part of the error its own random stream.
    """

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
        constant, fading = (
            np.ascontiguousarray(share[:, draws % share.shape[1]], np.float32)
            for share in errors.shares(xyz)
        )
        self._shares, self._persistent_shares = constant + fading, constant
        self._persistent = persistent
        if persistent:
            self._errors = replace(errors, weights=errors.weights * (errors.rhos < 1))
            self._shares = fading / (1 - constant)
            self._persistent_draws = persistent.draw(len(draws), streams(_PERSISTENT_STREAM))
        self._shocks: dict[str, CorrelatedNormals] = {}
        self._sequence: VecchiaOrder | None = None

    def on(self, step: int, places: np.ndarray, stored: Mapping[str, np.ndarray]) -> np.ndarray:
        """(targets, draws), each with a variance of 1, for the day whose targets are the rows
        `places` and whose `stored_errors` are `stored`. Steps come in order."""
        parts: dict[str, dict[str, np.ndarray]] = {}
        for name, key in (path.split("/") for path in stored if "/" in path):
            parts.setdefault(name, {})[key] = stored[f"{name}/{key}"]
        scores = np.zeros((len(places), self._shares.shape[1]), np.float32)
        noise_scale = smooth_scale = np.ones((1, 1), np.float32)
        if self._persistent:
            size, noise_scale, smooth_scale = self._scales(self._persistent, parts, places)
            scores += size * self._persistent_draws[places]
        for name, arrays in parts.items():
            if "loadings" in arrays:
                width = arrays["loadings"].shape[1]
                shares = np.tile(self._shares.mean(axis=0), (width, 1))
                errors = arrays["loadings"] @ self._of(f"{name} {width}", shares).at(step)
            else:
                shocks = self._of(name, self._shares).at(step)[places]
                errors = self._field(arrays, places, shocks) if "terms" in arrays else shocks
                errors *= arrays["sd"][:, None]
            if not name.startswith(PERSISTENT):
                errors *= noise_scale if name == NOISE else smooth_scale
            scores += errors
        return scores

    def _scales(
        self, persistent: PersistentDraws, parts: Mapping[str, ErrorPart], places: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each (targets, draws): the persistent error's sd, and the factors on the day's noise and
        on its other parts that keep the variance at 1. The noise gives up what is local in it."""
        variances = np.zeros((2, len(places), 1), np.float32)
        for name, arrays in parts.items():
            if name != NOISE:
                loadings = arrays["loadings"] if "loadings" in arrays else arrays["sd"][:, None]
                variances[int(name.startswith(PERSISTENT)), :, 0] += (loadings**2).sum(axis=1)
        (smooth, modelled), noise = variances, parts[NOISE]["sd"][:, None] ** 2
        taken = self._persistent_shares[places] * (1 - np.float32(self._errors.trust) * modelled)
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
            persistent = name.startswith(PERSISTENT)
            self._shocks[name] = CorrelatedNormals(self._errors, shares, persistent, rng)
        return self._shocks[name]

    def _field(self, arrays: ErrorPart, places: np.ndarray, shocks: np.ndarray) -> np.ndarray:
        """A field's kriging error over its sd, (targets, draws), from standard normal `shocks`,
        which are overwritten."""
        if not (self._sequence and np.array_equal(self._sequence.places, places)):
            self._sequence = VecchiaOrder.of(self._xyz, places)
        order, xyz, before = self._sequence.order, self._sequence.xyz, self._sequence.before
        covariance, (feature, gap, reading_noise) = (
            TwoScale(*arrays["terms"]),
            arrays["readings"].T[3:],
        )
        stored = {
            key: arrays[key][order].astype(float) for key in ("feature", "gap") if key in arrays
        }
        targets = replace(featureless(xyz), **stored)
        both = FieldPoints.joined([targets, FieldPoints(arrays["readings"][:, :3], feature, gap)])
        noise = JITTER * covariance.signal(both) + np.append(np.zeros(len(xyz)), reading_noise)
        count = _READINGS[len(xyz) <= _FEW_TARGETS]
        near = nearest(both.xyz, np.arange(len(xyz), len(both)), xyz, count)
        near = replace(near, taper=np.ones(near.taper.shape))
        alone = krige(covariance, both, noise, targets, near, self._threads).variance
        given = krige(covariance, both, noise, targets, before.beside(near), self._threads)
        weights = given.weights.data.reshape(len(xyz), -1)[:, : before.rows.shape[1]]
        values = shocks[order] * np.sqrt(given.variance + noise[: len(xyz)], dtype="f4")[:, None]
        in_turn(before.rows, np.ascontiguousarray(weights, np.float32), values)
        shocks[order] = values / np.sqrt(alone + noise[: len(xyz)], dtype="f4")[:, None]
        return shocks
