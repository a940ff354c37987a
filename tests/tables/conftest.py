import pytest

from cpme.tables import read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a table, from a file whose suffix says nothing."""

    def call(content, **options):
        path = tmp_path / "table.data"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return call
