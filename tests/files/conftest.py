import pytest

from sae_core.errors import InputError
from sae_warehouse.files import ReadOptions, read_table


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file: the columns as lists, and the notices as one text."""

    def run(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        frame, notices = read_table(path, ReadOptions(**options))
        return frame.astype(object).where(frame.notna(), None).to_dict("list"), "\n".join(notices)

    return run


@pytest.fixture
def refusal(read):
    def run(content, name="data.csv", **options):
        with pytest.raises(InputError) as caught:
            read(content, name, **options)
        assert name in str(caught.value)
        return str(caught.value)

    return run
