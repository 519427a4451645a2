import pytest

from hwisac_calibration import ImportOptions, read_measurement


@pytest.fixture
def read(tmp_path):
    """The name says nothing of the format, which must be told from the content."""

    def write_and_read(content, name="cut.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_measurement(path, ImportOptions(**options))

    return write_and_read
