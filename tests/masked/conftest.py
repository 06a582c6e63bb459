from tests.trial.conftest import files, hub, notices, start

__all__ = ["files", "hub", "notices", "start"]
