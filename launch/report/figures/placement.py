"""Where the regions of a graph go on the page, so that neighbours are near and none overlap."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from common.arrays import Floats, Numbers

#: Pairs of nodes times rounds, for each of the two stages.
_WORK = 30_000_000
_MAX_ROUNDS = 300


def place(pairs: Numbers, radii: Floats, size: Floats) -> Floats:
    """The centres of circles within a box of `size` from the origin. `pairs` are the edges."""
    count = len(radii)
    rounds = min(_WORK // count**2, _MAX_ROUNDS)
    points = _least_stress(_hops(pairs, count), rounds)
    points -= points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # the long side lies flat
    points *= np.where(points[0] > 0, -1, 1) * (1, -1)  # the first region goes to the top left
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    flat = span < 0.05 * span.max(initial=1e-6)
    points = np.where(flat, 0.5, (points - low) / np.where(flat, 1, span)) * size
    return _spread(points, radii, size, rounds)


def _hops(pairs: Numbers, count: int) -> Floats:
    """Distances in the graph. Separate parts lie a little further apart than any joined ones."""
    graph = coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), shape=(count, count))
    hops: Floats = shortest_path(graph.tocsr(), directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    return hops


def _least_stress(hops: Floats, rounds: int) -> Floats:
    """Minimize Σ (‖xᵢ − xⱼ‖ − dᵢⱼ)² / dᵢⱼ² by majorization, from classical scaling."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    # Regions with the same neighbours would start on one spot, and stay there.
    points = 0.05 * np.random.default_rng(0).standard_normal((len(hops), 2))
    points += vectors[:, -2:] * np.sqrt(np.abs(values[-2:]))
    weights = np.divide(1, squares, out=np.zeros_like(squares), where=hops > 0)
    # The constant makes the Laplacian regular, and moves nothing but the centre.
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / len(hops))
    for _ in range(rounds):
        pull = weights * hops / np.maximum(cdist(points, points), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _spread(points: Floats, radii: Floats, size: Floats, rounds: int) -> Floats:
    """Push circles apart until there is room for an arrow between any two."""
    room = (0.88 if len(points) <= 100 else 0.75) * np.sqrt(size.prod() / len(points))
    wanted = np.maximum(1.25 * (radii[:, None] + radii), room)
    np.fill_diagonal(wanted, 0)
    for _ in range(rounds):
        distance = np.maximum(cdist(points, points), 1e-3)
        push = 0.3 * np.maximum(wanted - distance, 0) / distance
        points = np.clip(points + push.sum(axis=1)[:, None] * points - push @ points, 0, size)
    return points
