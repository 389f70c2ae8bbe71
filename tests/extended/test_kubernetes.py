"""The manifests, built by kustomize and checked against Kubernetes' schemas. No cluster runs them."""

import shutil
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from coca_stream.cli import serve
from coca_stream.settings.connection import ConnectionSettings
from coca_stream.settings.service import ServiceSettings
from coca_stream.settings.sources import GROUPS, Sources
from tests.support.manual import ROOT, blocks

MANIFESTS = ROOT / "deploy" / "kubernetes"
KUBERNETES = "1.37"


def build(folder):
    built = subprocess.run(["kubectl", "kustomize", folder], stdout=subprocess.PIPE, check=True)
    return {
        ("serve " if each["metadata"]["name"].endswith("-serve") else "") + each["kind"]: each
        for each in yaml.safe_load_all(built.stdout)
    }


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


def build_overlay(folder, with_page):
    shutil.copytree(MANIFESTS, folder / "deploy/kubernetes")
    overlay = folder / "production"
    overlay.mkdir()
    workers, page = blocks("deploy.md", "yaml", "Kubernetes")
    (overlay / "kustomization.yaml").write_text(workers + page * with_page)
    (overlay / "settings.toml").write_text("k = 7\n")
    return build(overlay)


@pytest.mark.parametrize("deployment", ["Deployment", "serve Deployment"])
def test_the_manuals_overlay_sets_the_image_and_the_settings(tmp_path, deployment):
    manifests = build_overlay(tmp_path, with_page=deployment != "Deployment")
    pod, settings = manifests[deployment]["spec"]["template"]["spec"], manifests["ConfigMap"]
    assert pod["containers"][0]["image"] == "registry.example.org/team/coca-stream:0.1.0"
    assert pod["volumes"][0]["configMap"]["name"] == settings["metadata"]["name"] != "coca-stream-settings"
    assert settings["data"] == {"settings.toml": "k = 7\n"}
    for manifest in manifests.values():
        kubernetes_validate.validate(manifest, KUBERNETES, strict=True)


def test_the_page_and_the_workers_are_selected_apart(tmp_path):
    manifests = build_overlay(tmp_path, with_page=True)
    workers = pod_of(manifests)["metadata"]["labels"].items()
    page = manifests["serve Deployment"]["spec"]["template"]["metadata"]["labels"].items()
    for name, manifest in manifests.items():
        if name != "ConfigMap":
            selector = manifest["spec"]["selector"]
            wanted = selector.get("matchLabels", selector).items()
            assert (wanted <= page, wanted <= workers) == ("serve" in name, "serve" not in name), name


def test_serve_accepts_the_pods_arguments_and_listens_where_its_service_points(tmp_path):
    manifests = build_overlay(tmp_path, with_page=True)
    (container,) = manifests["serve Deployment"]["spec"]["template"]["spec"]["containers"]
    service = manifests["serve Service"]
    ((port,), (published,)) = container["ports"], service["spec"]["ports"]
    assert container["args"][0] == "serve"
    given = serve.command.make_context("serve", container["args"][1:]).params
    assert (given["host"], given["port"]) == ("0.0.0.0", port["containerPort"])
    assert published["targetPort"] == container["readinessProbe"]["httpGet"]["port"] == port["name"]
    assert f"--allowed-host={service['metadata']['name']}" in container["args"]
    assert {"name": "index", "mountPath": str(Path(given["index"]).parent)} in container["volumeMounts"]
    assert not given["behind_proxy"]
    environment = {each["name"]: "from-the-secret" for each in container["env"] if "valueFrom" in each}
    assert "COCA_SERVE_TOKEN" in environment
    Sources.gather(tmp_path / "production/settings.toml", environment=environment).build(ConnectionSettings)
