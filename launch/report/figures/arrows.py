"""The geometry of arrows between circles, in points."""

import numpy as np
from matplotlib.path import Path

from common.arrays import Floats, Numbers

#: How far an arrow's middle may stand off the straight line, the most wanted first.
_BENDS = (0, 12, -12, 24, -24, 36, -36, 48, -48, 60, -60)
_CLEARANCE = 7
_STEPS = np.linspace(0, 1, 101)[:, None]


def route(pair: Numbers, centres: Floats, radii: Floats, box: Floats | None) -> Floats:
    """Points along the way from one circle's rim to the other's.

    Behind a third circle, an arrow would seem to end there. So it bends around the others as far
    as the `box` allows. Without a box it is straight.
    """
    start, end = centres[pair]
    way = line = start + _STEPS * (end - start)
    if box is not None:
        others = np.delete(np.arange(len(radii)), pair)
        bulge = 4 * _STEPS * (1 - _STEPS) * _left(end - start)

        def intrusion(points: Floats) -> float:
            if ((points < 0) | (points > box)).any():
                return np.inf
            distances = np.linalg.norm(points[:, None] - centres[others], axis=2)
            return float((radii[others] + _CLEARANCE - distances).max(initial=0))

        if intrusion(line):
            way = min((line + bend * bulge for bend in _BENDS), key=intrusion)
    leaves = np.hypot(*(way - start).T) > radii[pair[0]] - 2
    arrives = np.hypot(*(way - end).T) < radii[pair[1]] + 0.5
    between: Floats = way[leaves & ~arrives]
    return between if len(between) > 2 else way


def arrow(way: Floats, width: float, head: float) -> Path:
    """The outline of an arrow along a route. `head` is the size of the thinnest one's head."""
    if len(shaft := way[np.hypot(*(way - way[-1]).T) > 1.5 * head + width]) < 2:
        shaft = way[:2]
    along = _left(way[-1] - way[0])
    straight = np.abs((way - way[0]) @ along).max() < 0.1
    shaft = shaft[np.unique(np.linspace(0, len(shaft) - 1, 2 if straight else 14).astype(int))]
    side = _left(np.gradient(shaft, axis=0)) * width / 2
    barb = _left(way[-1] - shaft[-1]) * (0.75 * width + 0.55 * head)
    tip = [shaft[-1] + barb, way[-1], shaft[-1] - barb]
    return Path(np.vstack([shaft + side, tip, (shaft - side)[::-1], shaft[0]]), closed=True)


def _left(directions: Floats) -> Floats:
    """Unit vectors at a right angle."""
    lengths = np.maximum(np.linalg.norm(directions, axis=-1, keepdims=True), 1e-9)
    normals: Floats = directions[..., ::-1] * (-1, 1) / lengths
    return normals
