import pytest

from tmvn_stan._integrate import probability


@pytest.fixture
def by_points(monkeypatch):
    """Structured problems have known answers, so they test the estimators for those that have none."""
    monkeypatch.setattr(probability, "_by_structure", lambda *_: None)
