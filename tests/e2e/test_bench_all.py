"""ringway-bench all, with trials too short for its figures to mean anything."""
import json
import subprocess
import xml.etree.ElementTree as ElementTree

import pytest

from harness.daemon import program

pytestmark = pytest.mark.plain

QUICK = ["--sessions", 24, "--max-sessions", 300, "--seconds", 0.02, "--repeats", 1]
SUBJECTS = ["baseline", "ringwayd", "ringwayd+xdp"]


def measure(folder, *words, status=0):
    command = [program("ringway-bench"), "all", *QUICK, "--output", folder / "out", *words]
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=170)
    assert result.returncode == status, result.stdout + result.stderr
    return result


def saved(folder):
    chart = ElementTree.parse(folder / "out.svg")
    texts = [text.text for text in chart.iter("{http://www.w3.org/2000/svg}text")]
    return json.loads((folder / "out.json").read_text()), texts


def test_every_step_has_its_rows_in_the_json_and_the_chart_shows_them(tmp_path):
    printed = measure(tmp_path).stdout
    results, texts = saved(tmp_path)
    assert results["subjects"] == SUBJECTS and set(SUBJECTS) <= set(texts)
    rows = {"rates": 18, "lossless": 6, "latency": 16, "filters": 4, "modifications": 4,
            "workers": 8, "tcp": 6, "sweep": 6}
    assert {step: len(results[step]) for step in rows} == rows
    for subject in SUBJECTS:
        assert any(row["rate"] for row in results["rates"] if row["subject"] == subject)
    for row in results["rates"]:
        assert f"{row['rate']:,}" in printed and f"{row['rate'] / 1000:.0f}" in texts
        warned = any(warning.startswith(f"rates: the load generator was the limit for {row['subject']},")
                     for warning in results["warnings"])
        assert warned or row["limit"] == "forwarder"
    assert all(row["median_us"] <= row["p99_us"] < 60e6 for row in results["latency"])
    assert any(row["median_us"] for row in results["latency"])
    assert all(row["mbits_per_busy_second"] > 0 for row in results["tcp"])
    assert all(row["handed_off_percent"] in (0, None) for row in results["workers"])
    assert [row["sessions"] for row in results["sweep"]] == [24, 240, 300] * 2
    assert all(row["establishments"] and row["deletions"] and row["resident_mib"] for row in results["sweep"])


def test_another_upf_takes_the_same_steps_and_one_that_fails_spoils_no_other(tmp_path):
    config = {"workers": 1, "max_sessions": 100, "pfcp": {"address": "192.0.2.1"},
              "data_networks": [{"name": "internet", "subnets": ["10.45.0.0/16"]}],
              "charging": {"directory": str(tmp_path)}, "admin": {"socket": str(tmp_path / "admin.sock")}}
    (tmp_path / "upf.yaml").write_text(json.dumps(config))
    result = measure(tmp_path, "--command", f"exec {program('ringwayd')} -c {tmp_path}/upf.yaml",
                     "--name", "a<b&c", "--only", "sweep,lossless", "--json", status=1)
    results, texts = saved(tmp_path)
    assert results == json.loads(result.stdout) and "a<b&c" in texts
    assert [row["subject"] for row in results["lossless"]] == ["baseline", "a<b&c"] * 2
    assert any(warning.startswith("sweep failed: the UPF refused") for warning in results["warnings"])


def test_a_mistake_is_named_before_anything_is_measured(tmp_path):
    assert 'no step "speed"' in measure(tmp_path, "--only", "rates,speed", status=1).stderr
    assert "cannot write" in measure(tmp_path / "missing", "--no-xdp", status=1).stderr
