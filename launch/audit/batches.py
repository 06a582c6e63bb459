"""The audit of a batch: the sizes that its requests allow, and the texts of a listing."""

import json
import re
from contextlib import suppress
from typing import Any

from common.protocol.sweep import MAX_RANK

BATCH_TEXTS = (
    "case_hash",
    "list_hash",
    "steps_hash",
    "step_names",
    "every",
    "outage_names",
    "mentions",
    "warnings",
)
_HASH = re.compile("[0-9a-f]{64}")


def length(value: Any) -> int:
    """Of a list, or of one in JSON. Anything else has none."""
    with suppress(ValueError, TypeError, RecursionError):
        return len(json.loads(value) if isinstance(value, str) else value)
    return 0


class BatchInspector:
    """Adds to an inspector's `counts`, and to the `names` that have left."""

    def __init__(self, region: str, counts: dict[str, int], names: dict[str, None]) -> None:
        self._region, self._counts, self._names = region, counts, names
        self._most_slots = 0

    def follow(self, message: str, fields: dict[str, Any]) -> None:
        """A request says for how many scenarios the reply may be."""
        if message in ("Pose", "Bundle"):
            self._most_slots = length(fields.get("steps", fields.get("slots")))
        if message in ("Sweep", "Step", "Accept"):
            self._counts["asked"] = asked = length(fields.get("positions"))
            self._counts["residuals"] = asked * self._counts.get("rows", 0)
        if message in ("Compare", "Store"):
            self._counts["scenarios"] = length(fields.get("solved", [1]))

    def take_counts(self, message: str, fields: dict[str, Any]) -> None:
        """Those that a reply sets itself, as far as they may go."""
        counts = self._counts
        if message == "Bundle":
            counts["slots"] = min(length(fields["slots"]), self._most_slots)
        if message == "Listing":
            counts |= {
                "outages": length(fields["outage_names"]),
                "mentions": length(fields["mentions"]),
            }
            counts["opened"] = min(length(fields["tie_rows"]), counts["outages"] * counts["ties"])
            counts["scaled"] = min(length(fields["base_mw"]), counts["mentions"])
        if message == "Corrections":
            rank = 0
            with suppress(TypeError):
                rank = sum(min(each, MAX_RANK) for each in fields["ranks"])
            counts |= {
                "left": rank * counts.get("rows", 0),
                "right": rank * counts.get("contacts", 0),
            }

    def is_known_text(self, key: str, text: str, *, in_trial: bool) -> bool:
        """Under MPI, the ranks of one user also tell each other of their files."""
        if key == "every":
            return text in ("", "all", "generators")
        if key.endswith("hash"):
            return bool(_HASH.fullmatch(text)) or (key == "list_hash" and not in_trial)
        if key in ("mentions", "warnings"):
            return text == "[]" or not in_trial
        with suppress(ValueError, TypeError, RecursionError):
            serial = re.compile(re.escape(self._region) + r" #\d{1,9}")
            self._names |= dict.fromkeys(
                each for each in json.loads(text) if not serial.fullmatch(each)
            )
            return True
        return False
