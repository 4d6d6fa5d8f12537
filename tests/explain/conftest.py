import pytest


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    """On a busy machine an explanation would be cut short, which is not what is tested here."""
    for name in ("PROOF_SECONDS", "SECONDS", "conflict.REFINING_SECONDS"):
        monkeypatch.setattr(f"setpoint.solvers.explain.{name}", 600)
