import pytest

from calib.data import load


@pytest.fixture
def write(tmp_path):
    """Save text or bytes under a name, and give its path."""

    def save(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def read(write):
    """Load text as a file; " / " separates its lines."""
    return lambda text, name="table.csv", **options: load(
        write(text.replace(" / ", "\n") + "\n", name), **options
    )
