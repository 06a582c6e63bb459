"""The audit of the masked exchange: the sizes of shares, and what must no longer leave."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from common.protocol.masked import RUN_SUMS, SCENARIO_SUMS, IterationFlags, IterationSums
from launch.audit.batches import length

#: In bytes: far more than a certificate needs, and the signature of a long RSA key.
_CERTIFICATE, _SIGNATURE = 16_384, 1_024
#: Each has a masked message in its place, or no place at all.
_PLAIN = (
    *("Report", "Breakdown", "Settled", "Adjusted", "Restarted", "Updated", "Digest"),
    *("Linearized", "Corrections", "Residuals", "Accepted", "ScenarioTotals"),
)


class MaskedInspector:
    """Adds to an inspector's `counts`. A share answers the oldest request that is still open."""

    def __init__(self, counts: dict[str, int]) -> None:
        self._counts, self._is_masked = counts, False
        self._rows = self._shared_rows = 0
        self._awaited: list[tuple[int, int, int]] = []  # flags, numbers and matrix entries

    def follow(self, message: str, fields: dict[str, Any]) -> None:
        """Take in a request."""
        if message == "Roster":
            self._counts["regions"] = length(fields.get("names"))
        if message == "Place" and type(fields.get("nodes")) is type(fields.get("buses")) is int:
            self._rows = 2 * fields["nodes"]
            self._shared_rows = self._rows - 2 * fields["buses"]
        if message in ("MaskedIterate", "Reshare"):
            is_new = not fields.get("reuse")
            flags = len(IterationFlags._fields) + is_new * self._shared_rows
            numbers = len(IterationSums._fields) + self._rows
            self._awaited.append((flags, numbers, is_new * self._rows**2))
        elif self._is_masked and (size := self._share_of(message)):
            self._awaited.append((*size, 0))

    def _share_of(self, request: str) -> tuple[int, int] | None:
        per_scenario = 1, len(SCENARIO_SUMS) * self._counts.get("scenarios", 0)
        sizes = {"Settle": (4, 0), "Adjust": (1, 0), "Finish": (1, len(RUN_SUMS))}
        return {**sizes, "Compare": per_scenario, "Store": per_scenario}.get(request)

    def take_counts(self, message: str, fields: dict[str, Any]) -> Iterator[str]:
        """Take in a reply. Gives the faults that its shapes would not show."""
        counts = self._counts
        if message == "KeyOffer":
            self._is_masked = True
            counts["certificate"] = min(length(fields.get("certificate")), _CERTIFICATE)
            counts["signature"] = min(length(fields.get("signature")), _SIGNATURE)
        if message == "MaskedShare":
            flags, numbers, entries = self._awaited.pop(0) if self._awaited else (0, 0, 0)
            counts |= {"flags": 1 + flags, "numbers": numbers, "matrix": entries}
        if self._is_masked and message in _PLAIN:
            yield f"{message} is not masked, in a run that is"
        if self._is_masked and message == "Layout":
            for key in ("voltages", "indices"):
                if np.array(fields.get(key), dtype=object).any():
                    yield f"Layout.{key} is not blank, in a masked run"
