"""The benchmarks' bookkeeping. Nothing here is timed: the solvers report seconds of their own."""

import math

import pytest

from benchmarks import harness, manual
from benchmarks.__main__ import JOBS
from benchmarks.harness import OURS, Outcome, Solver, Table, Timed


def test_the_summaries_follow_from_the_tables():
    for page in (manual.README, manual.PAGE):
        assert manual.block(page, manual.SUMMARY) == manual.summary()


@pytest.mark.parametrize("job", JOBS)
def test_every_job_has_its_table(job):
    assert manual.tables(manual.block(manual.PAGE, job))


def test_a_case_counts_against_its_fastest_peer(capsys):
    table = Table("Title", 1e-4)
    table.add("a", {OURS: Outcome(1.0), "first": Outcome(8.0), "second": Outcome(9.0)})
    table.add("b", {OURS: Outcome(4.0), "first": Outcome(5.0, reached=False), "second": Outcome(2.0)})
    table.add("c", {OURS: Outcome(1.0), "second": Outcome(90.0, reached=False)})
    table.add("d", {OURS: Outcome(1.0), "first": Outcome(math.inf, reached=False)})
    table.show()
    row = manual.summary_row("job", capsys.readouterr().out)
    assert list(row.values()) == ["job", "first, second", "3", "2.0", "0.50"]


def test_a_solver_counts_at_its_loosest_sufficient_setting():
    solver = Solver("peer", lambda tol: Timed(1 / tol, tol), [1.0, 0.5, 0.2, 0.1, 0.05, 0.01], forks=False)
    found = harness.measure(solver, lambda answer: answer, 0.15, patience=1000)
    assert (found.seconds, found.reached) == (10.0, True)
    assert not harness.measure(solver, lambda answer: answer, 0.001, patience=1000).reached


def test_writing_a_table_leaves_the_rest_of_the_page(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- a -->\n<!-- end -->\nwords\n<!-- b -->\nold\n<!-- end -->\n")
    manual.write(page, "a", r"new \1")
    assert page.read_text() == "<!-- a -->\n\nnew \\1\n\n<!-- end -->\nwords\n<!-- b -->\nold\n<!-- end -->\n"
    with pytest.raises(ValueError, match="no place marked"):
        manual.write(page, "c", "new")
