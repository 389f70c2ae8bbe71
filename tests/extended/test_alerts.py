"""The alert rules and the dashboard's queries, in Prometheus' own promtool."""

import subprocess

import yaml

from tests.support.monitoring import FOLDER, alerts, dashboard_queries


def promtool(*arguments):
    result = subprocess.run(["promtool", *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_each_alert_fires_when_it_should_and_only_then():
    tests = yaml.safe_load((FOLDER / "alerts.test.yaml").read_text())["tests"]
    fired = {case["alertname"] for test in tests for case in test["alert_rule_test"] if "exp_alerts" in case}
    assert fired == alerts().keys()
    promtool("test", "rules", FOLDER / "alerts.test.yaml")


def test_the_dashboards_queries_parse(tmp_path):
    rules = [{"record": f"query_{n}", "expr": query} for n, query in enumerate(dashboard_queries())]
    (path := tmp_path / "rules.yaml").write_text(yaml.dump({"groups": [{"name": "panels", "rules": rules}]}))
    promtool("check", "rules", path)
