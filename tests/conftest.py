from hypothesis import settings

from sheettools import report
from sheettools.analysis.pieces import budget
from sheettools.parallel import threads

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_runtest_setup():
    threads.configure(2)  # whatever an earlier test left
    budget.configure(None)
    report.configure("sheettools", quiet=True)
