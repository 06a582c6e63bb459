"""The linear systems that lead from a flat start into Newton's basin.

They are those of the fast-decoupled method, XB (Stott and Alsaç, 1974):

    B′ Δθ = −ΔP / v    with B′ from the reactances alone,
    B″ Δv = −ΔQ / v    with B″ = −Im Y without phase shifts.

As the blocks diag(B′, B″) they have the Jacobian's pattern, so they are condensed and coupled by
the same code, and factorized once.
"""

import numpy as np

from agents.equations.network import Network
from agents.equations.schedule import VA, VM
from agents.kernels.admittance import two_ports
from agents.kernels.equations import Equations
from agents.model import BusType
from common.arrays import Floats
from common.protocol.messages import Stage


class WarmUp:
    """`blocks` and `mismatch` are the arguments of `Model.embed`."""

    def __init__(self, network: Network) -> None:
        self._network = network
        resistance, reactance = network.parameters[:, 0], network.parameters[:, 1]
        self._susceptance = 1 / np.where(reactance != 0, reactance, resistance)
        laplacian = self._susceptance[:, None, None] * np.array([[1, -1], [-1, 1]], dtype=complex)
        unshifted = two_ports(network.parameters * (1, 1, 1, 1, 0))
        self.blocks = np.zeros((network.pattern.entries, 2, 2))
        self.blocks[:, 0, 0] = network.assemble(laplacian, np.zeros_like(network.shunts)).real
        self.blocks[:, 1, 1] = -network.assemble(unshifted, network.shunts).imag
        self.blocks[network.pattern.indptr[network.core] :] = 0
        all_pq = np.full(network.pattern.nodes, BusType.PQ, dtype=np.int8)
        self._equations = Equations(network.pattern, network.admittance, all_pq, network.core)

    def mismatch(self, state: Floats, stage: int) -> Floats:
        """The right side of one stage, zero in the half that it leaves alone."""
        if stage in (Stage.ACTIVE, Stage.REACTIVE):
            half = (1, 0) if stage == Stage.ACTIVE else (0, 1)
            mismatch: Floats = self._equations.evaluate(state) * half / state[:, VM, None]
            return mismatch
        # A DC power flow without injections. It is linear, so angles may be as large as they like.
        network = self._network
        angles = state[network.ends, VA]
        shift = np.radians(network.parameters[:, 4]) if stage == Stage.ANGLES else 0
        flow = self._susceptance * (angles[:, 0] - angles[:, 1] - shift)
        mismatch = np.zeros((len(state), 2))
        np.add.at(mismatch[:, 0], network.ends, np.column_stack([flow, -flow]))
        mismatch[network.core :] = 0
        return mismatch
