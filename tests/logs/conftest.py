import pytest


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a log, exactly as given."""

    def write(content, name="log.txt"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
