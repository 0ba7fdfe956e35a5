import pytest

from services import Bench


@pytest.fixture
def bench(tmp_path, monkeypatch):
    return lambda model=None, **options: Bench(tmp_path, monkeypatch, model, **options)
