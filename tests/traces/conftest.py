import pytest

from qenvs.errors import InputError
from qenvs.traces import read_trace


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(content, name="log.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    return lambda content, name="log.csv", **options: read_trace(save(content, name), **options)


@pytest.fixture
def refusal(read):
    """Read a file that must be refused, and return the message."""

    def refusal(content, **options):
        with pytest.raises(InputError) as caught:
            read(content, **options)
        return str(caught.value)

    return refusal
