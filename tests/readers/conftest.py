import pytest


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Write text or bytes to a named file. Session-wide, so that property tests can use it."""
    folder = tmp_path_factory.mktemp("files")

    def write_file(name, content):
        path = folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write_file
