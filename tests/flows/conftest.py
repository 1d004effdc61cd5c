import pytest

from tests.flows.office import Office, survey


@pytest.fixture
def office(tmp_path, monkeypatch, prefect_api):
    """A product that is ready to release, through the shared server."""
    monkeypatch.setenv("PREFECT_API_URL", prefect_api)
    office = Office(tmp_path)
    office.load(survey())
    office.write_product()
    return office


@pytest.fixture
def succeeds(sae):
    """Run a command that must succeed, and give its messages."""

    def run(*arguments):
        result = sae(*arguments)
        assert result.exit_code == 0, result.output
        return result.stderr

    return run


@pytest.fixture
def refused(sae):
    """Run a command that must be refused, and give its messages."""

    def run(*arguments):
        result = sae(*arguments)
        assert result.exit_code == 1, result.output
        return result.stderr

    return run
