"""A Debian kernel, and an initramfs that makes it a multicast router.

The packages are unpacked and never installed. They are kept in ~/.cache/headcount-tests, and
fetched again once that is removed.
"""

import lzma
import os
import platform
import re
import shutil
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

TOOLS = {
    "qemu-system-x86_64": "qemu-system-x86",
    "busybox": "busybox-static",
    "cpio": "cpio",
    "ip": "iproute2",
    "setpriv": "util-linux",
    "apt-get": "apt",
    "dpkg": "dpkg",
    "ldd": "libc-bin",
}
KERNEL = "linux-image-cloud-amd64"
# In the order in which they load.
MODULES = (
    "virtio_ring",
    "virtio",
    "virtio_pci_legacy_dev",
    "virtio_pci_modern_dev",
    "virtio_pci",
    "failover",
    "net_failover",
    "virtio_net",
)


class Unavailable(Exception):
    """This machine cannot run the guest. The message says what it lacks."""


def require_tools():
    if platform.machine() != "x86_64":
        raise Unavailable("needs an x86-64 machine, whose programs the guest runs")
    if missing := [package for tool, package in TOOLS.items() if not shutil.which(tool)]:
        raise Unavailable(f"needs Debian's {', '.join(missing)}")


def build(folder, script):
    """Return a kernel, and an initramfs that loads the network's drivers and runs the script."""
    packages, root = _packages(), folder / "root"
    for name in "bin", "dev", "etc", "modules", "proc", "run", "var/run":
        (root / name).mkdir(parents=True)
    daemons = packages / "usr/sbin/pimd", packages / "usr/sbin/smcrouted"
    for program in shutil.which("busybox"), shutil.which("ip"), *daemons:
        _install(program, root)
    for name in MODULES:
        # A kernel that has a driver built in has no file for it.
        for file in packages.rglob(f"{name}.ko*"):
            with (lzma.open if file.suffix == ".xz" else open)(file, "rb") as module:
                (root / "modules" / name).write_bytes(module.read())
    loading = [f"insmod /modules/{name}" for name in MODULES if (root / "modules" / name).exists()]
    start = "#!/bin/busybox sh", "set -ex", "/bin/busybox --install -s /bin", "export PATH=/bin"
    mounts = "mount -t proc proc /proc", "mount -t devtmpfs dev /dev"
    (root / "init").write_text("\n".join([*start, *mounts, *loading, script]))
    (root / "init").chmod(0o755)

    initramfs = folder / "initramfs"
    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    archive = "cpio", "--create", "--quiet", "--format=newc", "-O", initramfs
    subprocess.run(archive, input=names, text=True, cwd=root, check=True)
    return next(packages.glob("boot/vmlinuz-*")), initramfs


def _install(program, root):
    shutil.copy(program, root / "bin")
    needs = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
    if missing := re.findall(r"(\S+) => not found", needs):
        raise Unavailable(f"needs {', '.join(missing)}, for {Path(program).name}")
    for library in re.findall(r"(/\S+) \(0x", needs):
        inside = root / library.lstrip("/")
        inside.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(library, inside)


def _packages():
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "headcount-tests"
    unpacked = cache / "router"
    if not unpacked.exists():
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            image = re.search(r"linux-image-\d\S+", _apt("apt-cache", "depends", KERNEL))
            if not image:
                raise Unavailable(f"needs Debian's package lists, to find {KERNEL}")
            _apt("apt-get", "download", image[0], "pimd", "smcroute", cwd=scratch)
            for package in Path(scratch).glob("*.deb"):
                subprocess.run(["dpkg", "--extract", package, "tree"], cwd=scratch, check=True)
            # It appears whole or not at all, and another run may have got there first.
            with suppress(OSError):
                Path(scratch, "tree").rename(unpacked)
    return unpacked


def _apt(*command, cwd=None):
    ended = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if ended.returncode:
        raise Unavailable(f"needs the router's packages; try apt-get update: {ended.stderr}")
    return ended.stdout
