"""Containers that boot Debian's systemd. Their only interface is a `lo`, which they may share."""

import re
import shlex
import subprocess

from tests.deploy.images import LABEL, ROOT, docker, output
from tests.support import Metrics, wait_for

# Docker mounts the container's own control groups read-only, and systemd must write to them.
BOOT = """
for tree in $(findmnt --raw --noheadings --submounts --output TARGET /sys/fs/cgroup); do
    mount --options remount,bind,rw "$tree"
done
exec /lib/systemd/systemd
"""
# Not --privileged, with which systemd would reach the host's devices and kernel settings.
# SYS_ADMIN builds the units' sandbox, and SYS_PTRACE lets a test look into it.
OPTIONS = (
    *("--cap-add=SYS_ADMIN", "--cap-add=SYS_PTRACE", "--security-opt=apparmor=unconfined"),
    *("--cgroupns=private", "--env=container=docker", "--tmpfs=/run", "--tmpfs=/run/lock"),
)


class Host:
    def __init__(self, image, run, files, beside=None):
        """`files` is the folder that its commands run in."""
        network = f"--network=container:{beside.id}" if beside else "--network=none"
        ours = f"--label={LABEL}={run}", f"--volume={files}:/files:ro", "--workdir=/files"
        self.id = docker("run", "--detach", *OPTIONS, network, *ours, image, "sh", "-ec", BOOT)[:12]
        wait_for(lambda: re.match("running|degraded", self.ask("systemctl is-system-running")))

    def run(self, script, user="root"):
        return output("docker", "exec", f"--user={user}", self.id, "sh", "-ec", script).strip()

    def ask(self, script):
        """What it prints, whether or not it fails."""
        command = "docker", "exec", self.id, "bash", "-c", script
        return subprocess.run(command, capture_output=True, text=True, timeout=60).stdout

    def follow(self, heading):
        """Run the first commands under a heading of docs/deploy.md."""
        page = (ROOT / "docs/deploy.md").read_text()
        return self.run(re.search(rf"# {heading}\n.*?```sh\n(.*?)```", page, re.DOTALL)[1])

    def write(self, path, text):
        self.run(f"printf %s {shlex.quote(text)} > {path}")

    def show(self, unit, setting):
        return self.run(f"systemctl show --value --property {setting} {unit}")

    def wait_for_log(self, unit, text):
        """In the log of the unit's present run."""

        def log():
            run = self.show(unit, "InvocationID")
            return self.ask(f"journalctl --output cat _SYSTEMD_INVOCATION_ID={run}")

        whole = f"journalctl --lines 40 --unit {unit}"
        wait_for(lambda: text in log(), lambda: f"{text!r} in:\n{self.ask(whole)}", every=0.3)

    def wait_for_metric(self, name, accepts, **labels):
        request = r"printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3"

        def value():
            answer = self.ask(f"exec 3<>/dev/tcp/127.0.0.1/9741 && {request} && cat <&3")
            return Metrics(answer.partition("\n\n")[2]).get(name, **labels)

        def reached():
            return (found := value()) is not None and accepts(found)

        wait_for(reached, lambda: f"{name} {labels}, which is {value()}", every=0.3)


def remove_hosts(run):
    if found := docker("ps", "--all", "--quiet", "--filter", f"label={LABEL}={run}").split():
        docker("rm", "--force", "--volumes", *found)
