"""The files for Compose, Kubernetes and systemd, and the commands in the manuals, agree with the real programs."""

import os
import re
import shlex
import subprocess
import tomllib
from contextlib import ExitStack
from pathlib import Path

import click
import pytest
import yaml
from deployment_files import DEPLOY, PATH, ROOT, load, run, tool
from processes import Process, free_port, ossmf, until

from ossmf.cli.main import main
from ossmf.wire.address import Endpoint
from ossmf.wire.keys import read_key

COMPOSE = DEPLOY / "compose/compose.yml"
SERVICES = load(COMPOSE)["services"]
MANIFESTS, UNITS = sorted(DEPLOY.glob("kubernetes/*.yml")), sorted(DEPLOY.glob("systemd/*"))
RESOURCES = [resource for path in MANIFESTS for resource in yaml.safe_load_all(path.read_text())]
PODS = [resource["spec"]["template"]["spec"] for resource in RESOURCES if "template" in resource["spec"]]
MANUALS = [ROOT / "docs/operations.md", ROOT / "docs/monitoring.md"]


def command_lines():
    yield from (SERVICES[name]["command"] for name in ("broker", "worker", "page"))
    yield from (pod["containers"][0]["args"] for pod in PODS)
    scripts = [SERVICES["keys"]["command"][0], *(path.read_text() for path in UNITS)]
    scripts += [block for path in MANUALS for block in re.findall(r"```sh\n(.*?)```", path.read_text(), re.DOTALL)]
    for line in re.findall(r"(?:^|bin/|\|\| |')ossmf (\w[^\n#&>$]*)", "\n".join(scripts), re.MULTILINE):
        yield shlex.split(line)


def parse(words):
    """Return the options as the real command reads them, without running it."""
    command = main.get_command(click.Context(main), words[0])
    assert command, f"there is no ossmf {words[0]}"
    return command.make_context(words[0], words[1:]).params


@pytest.mark.parametrize("words", list(command_lines()), ids=" ".join)
def test_the_real_command_accepts(words):
    assert parse(words)


def test_each_variable_has_its_effect(monkeypatch):
    files = [path for path in DEPLOY.rglob("*") if path.is_file()] + MANUALS
    used = {name for path in files for name in re.findall(r"OSSMF_\w+", path.read_text())}
    values = {"OSSMF_BROKER": "tcp://lab:1", "OSSMF_KEY": "absent.key", "OSSMF_KEYS": "folder", "OSSMF_JSON_LOGS": "1"}
    assert used == set(values)
    for name, value in values.items():
        monkeypatch.setenv(name, value)
    assert Endpoint.of(None).address == "tcp://lab:1"
    with pytest.raises(Exception, match=r"absent\.key"):
        read_key(None)
    assert parse(["keygen", "name", "--role=work"])["folder"] == parse(["broker"])["keys"] == Path("folder")
    assert all(parse([name])["json_logs"] for name in ("broker", "worker", "dashboard"))


def test_the_image_gets_every_package_and_its_warm_up_runs():
    folders = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
    assert {f"!{folder}" for folder in folders} <= set((ROOT / ".dockerignore").read_text().splitlines())
    (warm_up,) = re.findall(r'^RUN (\["python".*)', (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    assert run(*yaml.safe_load(warm_up)) == ""


def test_compose_follows_its_schema():
    assert "ok" in run("check-jsonschema", "--builtin-schema", "vendor.compose-spec", COMPOSE)


def test_compose_opens_only_the_keyed_port_and_mounts_what_exists():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert [port for port in ports if not port.startswith("127.0.0.1:")] == ["5570:5570"]
    assert parse(SERVICES["broker"]["command"])["keys"]
    assert ":?" in SERVICES["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"]
    for source in (volume.split(":")[0] for service in SERVICES.values() for volume in service["volumes"]):
        assert source in load(COMPOSE)["volumes"] or (COMPOSE.parent / source).exists()


@pytest.mark.slow
def test_the_commands_of_compose_make_a_working_system(tmp_path):
    """Run Compose's commands, variables and health checks without containers, on loopback and in a test's folder."""
    port, text = free_port(), COMPOSE.read_text().replace("0.0.0.0", "127.0.0.1").replace("//broker:", "//127.0.0.1:")
    text = re.sub(r"\b557(\d)\b", lambda found: str(port + int(found[1])), text)
    services = yaml.safe_load(re.sub(r"(?<=[ =])/(keys|data)\b", rf"{tmp_path}/\1", text))["services"]
    services["broker"]["command"].append(f"--port={port}")
    for name in "broker", "worker", "page":
        (tmp_path / "keys" / name).mkdir(parents=True)

    def environment(service):
        return os.environ | {"PATH": PATH, "no_proxy": "*"} | service.get("environment", {})

    # Every `up` runs this service again.
    for _ in range(2):
        run(*services["keys"]["entrypoint"], *services["keys"]["command"], env=environment(services["keys"]))
    with ExitStack() as stack:
        for service in services["broker"], services["worker"], services["page"]:
            stack.enter_context(Process(*service["command"], env=environment(service))).stdout.readline()
            check, env = service["healthcheck"]["test"][1:], environment(service)
            until(lambda check=check, env=env: subprocess.run(check, env=env, capture_output=True).returncode == 0)
        key = tmp_path / "raman.key"
        ossmf("keygen", "raman", "--role=publish", "--out", key, env=environment(services["keys"]))
        done = ossmf("simulate", f"--broker=127.0.0.1:{port}", "--key", key, "--instruments=1", "--spectra=300")
        assert "degrees from the truth" in done.stdout


def test_kubernetes_accepts_the_manifests():
    assert run("kubernetes-validate", "--strict", *MANIFESTS).count("passed for resource") == len(RESOURCES)


@pytest.mark.parametrize("pod", PODS, ids=lambda pod: pod["containers"][0]["name"])
def test_a_pod_probes_the_port_that_it_serves_and_mounts_its_keys(pod):
    (container,) = pod["containers"]
    options, ports = parse(container["args"]), {port["name"]: port["containerPort"] for port in container["ports"]}
    served = options.get("metrics_port") or options["port"] + (container["name"] == "broker")
    for probe in "startupProbe", "livenessProbe", "readinessProbe":
        assert ports[container[probe]["httpGet"]["port"]] == served
    mounts = {mount["mountPath"] for mount in container["volumeMounts"]}
    if folder := options.get("keys"):
        assert {f"{folder}/broker.key", f"{folder}/allowed", str(options["data_dir"])} <= mounts
    else:
        assert next(os.path.dirname(one["value"]) for one in container["env"] if one["name"] == "OSSMF_KEY") in mounts
    for secret in (volume["secret"]["secretName"] for volume in pod["volumes"] if "secret" in volume):
        assert f"create secret generic {secret} " in MANUALS[0].read_text()


def test_systemd_accepts_the_units(tmp_path):
    # systemd checks that the program exists, so the units get its real path.
    for path in UNITS:
        (tmp_path / path.name).write_text(path.read_text().replace("/opt/ossmf/bin/ossmf", tool("ossmf")))
    assert "ossmf" not in run("systemd-analyze", "verify", "--recursive-errors=no", *tmp_path.iterdir())
