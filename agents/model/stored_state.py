"""What a file's stored voltages and outputs say about the equipment that its model lacks."""

import numpy as np

from agents.kernels.admittance import two_ports
from agents.model.elements import BusType
from agents.model.grid import GridModel
from common.arrays import Complexes, Numbers

#: Files round a voltage by up to this, in p.u., and solvers stop at that mismatch, in MVA.
_ROUNDING, _TOLERANCE_MVA = 2e-5, 0.5
#: Of the buses with a load, this fraction must be in balance. Real solved files have a few odd
#: ones.
_MOST = 0.9


class StoredState:
    """Each node's balance of power."""

    def __init__(self, model: GridModel) -> None:
        self._filed, self._model = model, model.resolved
        model = self._model
        buses, loads, shunts = model.buses, model.loads, model.shunts
        voltage = buses.vm * np.exp(1j * np.radians(buses.va_deg))
        ends = model.rows_of(model.branches.bus)
        closed = model.branches.closed & buses.live[ends].all(axis=1)
        lines, ends = model.branches.take(closed), ends[closed]
        admittance = two_ports(lines.parameters) * model.base_mva
        admittance[:, (0, 1), (0, 1)] += lines.end_shunts * model.base_mva
        flows = voltage[ends] * np.einsum("lij,lj->li", admittance, voltage[ends]).conj()
        units = model.generators.take(model.generators.online)
        self._lacking = (
            model.summed_at(lines.bus, flows)
            + model.summed_at(loads.bus, loads.drawn_mva(buses.vm[model.rows_of(loads.bus)]))
            + model.summed_at(shunts.bus, shunts.g_mw - 1j * shunts.b_mvar) * buses.vm**2
            - model.summed_at(units.bus, units.p_mw + 1j * units.q_mvar)
        )
        stiffness = model.summed_at(lines.bus, np.abs(admittance).sum(axis=2)).real
        self._is_balanced = np.abs(self._lacking) <= _TOLERANCE_MVA + _ROUNDING * stiffness

    def is_solution_but_at(self, bus: Numbers) -> bool:
        """Whether the rest of the grid is in balance. A flat state is, wherever nothing flows."""
        model = self._model
        telling = np.isin(model.buses.number, model.loads.bus) & (model.buses.type == BusType.PQ)
        if not (
            telling := telling & ~np.isin(model.buses.number, self._filed.standing_for(bus))
        ).any():
            telling = model.buses.live & ~np.isin(model.buses.number, self._filed.standing_for(bus))
        is_flat = np.ptp(model.buses.va_deg) == 0
        return bool(telling.any() and not is_flat and self._is_balanced[telling].mean() >= _MOST)

    def lacking_mva(self, bus: Numbers) -> Complexes:
        """What a device at each of these buses must inject. Those at one node share equally."""
        rows = self._model.rows_of(self._filed.standing_for(bus))
        lacking: Complexes = self._lacking[rows] / np.bincount(rows)[rows]
        return lacking
