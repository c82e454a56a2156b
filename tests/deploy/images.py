"""Stand-ins for the official images, made from Debian's packages so that nothing is pulled.

Only the bare Debian image outlives a run, because it takes minutes to make. All others carry the
run's label, and so does whatever is built on them.
"""

import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zlib
from pathlib import Path

ROOT = Path(__file__).parents[2]
LABEL = "headcount-test"
# debootstrap does not follow the virtual package by which cryptography asks for cffi.
PACKAGES = "python3,python3-pip,python3-venv,python3-cryptography,python3-cffi-backend,systemd"

# As in the slim image, the standard library has no bytecode. pip takes wheels from a folder, as
# a build may not have the way to the package index that this host has.
PYTHON = """
COPY wheels /wheels
RUN printf '[global]\\nno-index = true\\nfind-links = /wheels\\n' > /etc/pip.conf \\
 && find /usr/lib/python3.* -name '*.pyc' -delete
"""
# The user, paths and command of prom/prometheus.
PROMETHEUS = """
COPY prometheus /bin/prometheus
RUN install --directory --owner nobody /prometheus
USER nobody
WORKDIR /prometheus
ENTRYPOINT ["/bin/prometheus"]
CMD ["--config.file=/etc/prometheus/prometheus.yml", "--storage.tsdb.path=/prometheus"]
"""


def output(*command, timeout=1800, **options):
    """What a command prints. If it fails, so does the test, with all that it said."""
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options
    )
    assert done.returncode == 0, f"{command[:8]} failed:\n{done.stdout}{done.stderr}"
    return done.stdout


def docker(*arguments):
    return output("docker", *arguments)


def debian():
    """The host's own release, so that the host's Prometheus runs on it."""
    suite = platform.freedesktop_os_release()["VERSION_CODENAME"]
    image = f"headcount-test-base:{suite}-{zlib.crc32(PACKAGES.encode()):08x}"
    if not docker("images", "--quiet", image):
        # Not in /tmp, which is often mounted without the right to make devices.
        with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
            root, archive = Path(folder, "root"), Path(folder, "root.tar")
            packages = f"--include={PACKAGES}"
            output("debootstrap", "--variant=minbase", packages, suite, root, *_mirror(suite))
            output("tar", "-C", root, "--exclude=*.deb", "-cf", archive, ".")
            docker("import", archive, image)
    return image


def python_image(run):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wanted = project["build-system"]["requires"] + project["project"]["dependencies"]
    version = docker("run", "--rm", "--network=none", debian(), "python3", "-V").split()[1]
    with tempfile.TemporaryDirectory() as context:
        download = sys.executable, "-m", "pip", "download", "--dest", Path(context, "wheels")
        output(*download, "--only-binary=:all:", "--python-version", version, *wanted)
        return _build(run, "python", PYTHON, context)


def prometheus_image(run):
    with tempfile.TemporaryDirectory() as context:
        shutil.copy(shutil.which("prometheus"), context)
        return _build(run, "prometheus", PROMETHEUS, context)


def remove_images(run):
    docker("image", "prune", "--all", "--force", "--filter", f"label={LABEL}={run}")


def _build(run, name, steps, context):
    Path(context, "Dockerfile").write_text(f"FROM {debian()}\nLABEL {LABEL}={run}\n{steps}")
    docker("build", "--force-rm", "--network=none", "--tag", f"{run}-{name}", context)
    return f"{run}-{name}"


def _mirror(suite):
    """Where apt gets this release. If it does not say, debootstrap has a default."""
    listing = "apt-get", "indextargets", "--format", "$(REPO_URI)"
    found = output(*listing, "Origin: Debian", f"Codename: {suite}").split()
    return [uri for uri in found if uri.startswith(("http:", "https:"))][:1]
