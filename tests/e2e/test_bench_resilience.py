"""The benchmarks of BFD and overload, in brief. No test judges a speed."""
import pytest

from test_bench import bench, complaint, results

pytestmark = pytest.mark.plain


def test_bfd_times_a_cut_under_load():
    result = results("bfd", "--seconds", 0.3, "--cuts", 1, "--multiplier", 10)
    assert result["worst_ms"] >= result["detection_time_ms"] == 500
    assert result["delivered_per_second"] > 0


def test_bfd_scale_brings_every_session_up():
    result = results("bfd-scale", "--sessions", 300, "--seconds", 0.5, "--multiplier", 20)
    assert (result["up"], result["flaps"]) == (300, 0) and result["bfd_packets_per_second"] > 0


def test_a_storm_leaves_the_daemon_serving_and_passes():
    rows = results("overload", "--trial", 0.1, "--seconds", 1, "--repeats", 1)
    assert all(row["completed_per_second"] > 0 for row in rows[3:5])
    assert (rows[-1]["phase"], rows[-1]["congested_per_second"], rows[-1]["failed"]) == ("afterwards", 0, 0)


def test_bfd_measures_no_other_upf():
    assert "measures ringwayd" in complaint(bench("bfd", "--command", "true", status=1))
