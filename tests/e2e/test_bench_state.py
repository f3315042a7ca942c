"""The benchmark of saved state, in brief. No test judges a speed."""
import pytest

from test_bench import results

pytestmark = pytest.mark.plain


def test_state_compares_two_daemons_and_restarts_one():
    result = results("state", "--sessions", 2000, "--active", 50, "--seconds", 0.1, "--repeats", 1)
    assert [row["with"] > 0 and row["without"] > 0 for row in result["rates"][:3]] == [True] * 3
    assert len(result["rates"]) == 5 and result["restart_seconds"] > 0
