"""Random numbers keyed by (seed, trial, purpose), so that no draw depends on what was drawn before it.

A stream is SplitMix64 (Steele, Lea and Flood 2014) from a hashed start. Normal values come from the
ziggurat method (Marsaglia and Tsang 2000).
"""

import hashlib
import math

import numpy as np

from .jit import entry, inlined, kernel

_STEP = np.uint64(0x9E3779B97F4A7C15)
_LAYERS, _TAIL, _LAYER_AREA = 256, 3.6541528853610088, 0.004928673233974655


def _layer_edges() -> np.ndarray:
    edges = [_LAYER_AREA / math.exp(-(_TAIL**2) / 2), _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(_LAYER_AREA / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()
_HEIGHTS = np.exp(-(_EDGES**2) / 2)


def key(seed: int | str, purpose: str) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.sha256(f"{seed}/{purpose}".encode()).digest()[:8], "little"))


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def branch(parent: np.uint64, number: float) -> np.uint64:
    """The start of the parent's stream with this whole number."""
    return _mix(parent + np.uint64(np.int64(number)) * _STEP)


@inlined
def uniform(stream: np.uint64) -> tuple[float, np.uint64]:
    """A value strictly between 0 and 1, and the rest of the stream."""
    stream += _STEP
    return (float(np.int64(_mix(stream) >> np.uint64(12))) + 0.5) * 2.0**-52, stream


@inlined
def _point_in_layer(stream: np.uint64) -> tuple[float, np.uint64]:
    bits = _mix(stream)
    layer = bits & np.uint64(_LAYERS - 1)
    return float(np.int64(bits) >> 11) * 2.0**-52 * _EDGES[layer], layer


@kernel
def _normal_at_edge(stream: np.uint64) -> tuple[float, np.uint64]:
    while True:
        x, layer = _point_in_layer(stream)
        above = layer + np.uint64(1)
        if abs(x) < _EDGES[above]:
            return x, stream
        u, stream = uniform(stream)
        while layer == 0:
            v, stream = uniform(stream)
            excess = -math.log(u) / _TAIL
            if -2 * math.log(v) > excess * excess:
                return math.copysign(_TAIL + excess, x), stream
            u, stream = uniform(stream)
        if _HEIGHTS[layer] + u * (_HEIGHTS[above] - _HEIGHTS[layer]) < math.exp(-x * x / 2):
            return x, stream
        stream += _STEP


@inlined
def normal(stream: np.uint64) -> tuple[float, np.uint64]:
    stream += _STEP
    x, layer = _point_in_layer(stream)
    if abs(x) < _EDGES[layer + np.uint64(1)]:
        return x, stream
    return _normal_at_edge(stream)


@kernel
def student(stream: np.uint64, df: float) -> tuple[float, np.uint64]:
    """Student's t, scaled to variance 1, by the polar method (Bailey 1994)."""
    u, stream = uniform(stream)
    v, stream = uniform(stream)
    return math.sqrt((df - 2) * math.expm1(-2 * math.log(u) / df)) * math.cos(2 * math.pi * v), stream


@entry
def _fill(out: np.ndarray, purpose: np.uint64, trials: np.ndarray, gaussian: bool) -> None:
    for row in range(len(trials)):
        stream = branch(purpose, trials[row])
        for column in range(out.shape[1]):
            out[row, column], stream = normal(stream) if gaussian else uniform(stream)


class Random:
    """Draws for a batch of trials. A purpose is any name: the same name gives the same numbers."""

    def __init__(self, seed: int | str, trials: np.ndarray) -> None:
        self._seed, self._trials = seed, trials.astype(np.int64)

    def __len__(self) -> int:
        return len(self._trials)

    def normal(self, purpose: str, *shape: int) -> np.ndarray:
        """Standard normal values of shape [trial, *shape]."""
        return self._draw(f"normal/{purpose}", shape, gaussian=True)

    def uniform(self, purpose: str, *shape: int) -> np.ndarray:
        """Uniform values between 0 and 1 of shape [trial, *shape]."""
        return self._draw(f"uniform/{purpose}", shape, gaussian=False)

    def _draw(self, purpose: str, shape: tuple[int, ...], gaussian: bool) -> np.ndarray:
        out = np.empty((len(self), math.prod(shape)))
        _fill(out, key(self._seed, purpose), self._trials, gaussian)
        return out.reshape(len(self), *shape)
