"""The manifests, built by kustomize and checked against Kubernetes' schemas. No cluster runs them."""

import shutil
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from coca_stream.settings.connection import ConnectionSettings
from coca_stream.settings.service import ServiceSettings
from coca_stream.settings.sources import GROUPS, Sources
from tests.support.manual import ROOT, blocks

MANIFESTS = ROOT / "deploy" / "kubernetes"
KUBERNETES = "1.37"


def build(folder):
    built = subprocess.run(["kubectl", "kustomize", folder], stdout=subprocess.PIPE, check=True)
    return {each["kind"]: each for each in yaml.safe_load_all(built.stdout)}


@pytest.fixture
def manifests():
    return build(MANIFESTS)


def pod_of(manifests):
    return manifests["Deployment"]["spec"]["template"]


def test_each_manifest_fits_its_schema(manifests):
    assert set(manifests) == {"ConfigMap", "Deployment", "PodDisruptionBudget", "Service"}
    for manifest in manifests.values():
        kubernetes_validate.validate(manifest, KUBERNETES, strict=True)


def test_the_schemas_catch_a_misspelt_field(manifests):
    pod_of(manifests)["spec"]["containers"][0]["livenesProbe"] = {}
    with pytest.raises(kubernetes_validate.ValidationError, match="livenesProbe"):
        kubernetes_validate.validate(manifests["Deployment"], KUBERNETES, strict=True)


def test_the_budget_and_the_service_select_the_workers(manifests):
    labels = pod_of(manifests)["metadata"]["labels"]
    assert manifests["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"] == labels
    assert manifests["Service"]["spec"]["selector"] == labels


def test_new_settings_replace_all_workers_at_once(manifests, tmp_path):
    changed = shutil.copytree(MANIFESTS, tmp_path / "changed")
    settings = changed / "settings.toml"
    settings.write_text(settings.read_text().replace("capacity = 100", "capacity = 200"))
    assert pod_of(build(changed)) != pod_of(manifests)
    assert manifests["Deployment"]["spec"]["strategy"] == {"type": "Recreate"}


def test_the_service_accepts_the_pods_settings_and_serves_where_the_probes_look(manifests, tmp_path):
    (container,) = pod_of(manifests)["spec"]["containers"]
    environment = {
        each["name"]: each.get("value") or "secret " + each["valueFrom"]["secretKeyRef"]["key"]
        for each in container["env"]
    }
    mounted = Path(environment["COCA_CONFIG"]).relative_to(container["volumeMounts"][0]["mountPath"])
    (tmp_path / mounted).write_text(manifests["ConfigMap"]["data"][str(mounted)])
    sources = Sources.gather(tmp_path / mounted, environment=environment)
    built = {group: sources.build(group) for group in GROUPS}

    assert built[ConnectionSettings].kafka["sasl.password"].get_secret_value() == "secret password"
    assert built[ServiceSettings].http_host == "0.0.0.0"
    ports = {port["name"]: port["containerPort"] for port in container["ports"]}
    for probe, path in {"startup": "/healthz", "liveness": "/healthz", "readiness": "/readyz"}.items():
        request = container[f"{probe}Probe"]["httpGet"]
        assert (request["path"], ports[request["port"]]) == (path, built[ServiceSettings].http_port)


def test_the_manuals_overlay_sets_the_image_and_the_settings(tmp_path):
    shutil.copytree(MANIFESTS, tmp_path / "deploy/kubernetes")
    overlay = tmp_path / "production"
    overlay.mkdir()
    (overlay / "kustomization.yaml").write_text(blocks("deploy.md", "yaml", "Kubernetes")[0])
    (overlay / "settings.toml").write_text("k = 7\n")
    manifests = build(overlay)
    pod, settings = pod_of(manifests)["spec"], manifests["ConfigMap"]
    assert pod["containers"][0]["image"] == "registry.example.org/team/coca-stream:0.1.0"
    assert pod["volumes"][0]["configMap"]["name"] == settings["metadata"]["name"] != "coca-stream-settings"
    assert settings["data"] == {"settings.toml": "k = 7\n"}
    for manifest in manifests.values():
        kubernetes_validate.validate(manifest, KUBERNETES, strict=True)
