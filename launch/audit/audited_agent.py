"""The audit log where there is no TLS link to keep it: under MPI, and in one process."""

from pathlib import Path
from typing import Any

from agents.agent import Agent
from agents.batch_agent import BatchAgent
from common.errors import InputError
from common.files.names import file_name
from common.protocol.codec import Message, encode
from common.protocol.messages import Stop
from launch.audit.log import AuditLog


class AuditedAgent(Agent):
    """Logs to `folder`/NAME.jsonl, from the moment that it knows its region."""

    def __init__(self, folder: Path, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._folder = folder
        self._log: AuditLog | None = None

    def respond(self, request: Message) -> Message:
        """A reply leaves only once it is on record."""
        reply = super().respond(request)
        try:
            if self._log is None and self._region is not None:
                path = self._folder / f"{file_name(self.region.name)}.jsonl"
                self._log = AuditLog(path, self.region)
            if self._log is not None:
                self._log.received(encode([request])[0])
                self._log.sent(encode([reply])[0])
        except InputError as error:
            self._log = None
            return self.fail(error)
        return reply

    def final_error(self, stop: Stop) -> BaseException | None:
        """Close the log with the last message."""
        if self._log is not None:
            with self._log as log:
                log.received(encode([stop])[0])
        return super().final_error(stop)


class AuditedBatchAgent(AuditedAgent, BatchAgent):
    """The same for a batch."""
