import warnings

import pytest

from bayeschoice.data.reading import read_table
from bayeschoice.errors import DataNotice


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text or bytes as a file. Gives the table and the one notice, or "" if there was none."""
    folder = tmp_path_factory.mktemp("reading")

    def read(content, name="data.csv", **options):
        path = folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = read_table(path, **options)
        assert [warning.category for warning in caught] in ([], [DataNotice])
        return table, "".join(str(warning.message).removeprefix(f"{path}: ") for warning in caught)

    return read
