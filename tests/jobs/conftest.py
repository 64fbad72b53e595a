import pytest

from tests.jobs.processes import Job


@pytest.fixture
def start(tmp_path):
    """Start jobs in one folder. None outlives the test."""
    jobs = []

    def start(function, *arguments, **options):
        jobs.append(Job(tmp_path, function, *arguments, **options))
        return jobs[-1]

    yield start
    for job in jobs:
        job.kill()
