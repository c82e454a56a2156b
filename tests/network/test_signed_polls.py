"""Signed polls between real daemons, with key files as `headcount keygen` makes them."""

import pytest

from tests.network.test_security import ACKS, DROPPED, reload
from tests.support import run


@pytest.fixture
def pair(tmp_path):
    """Makes a private line and its public one."""

    def make():
        (tmp_path / "private").write_text(private := run("keygen", "--signing").stdout)
        return private, run("keygen", "--public", tmp_path / "private").stdout

    return make


def file_with(folder, name, *lines):
    (folder / name).write_text("".join(lines))
    return folder / name


def test_the_shared_key_alone_draws_no_ack(network, sender, host, key_file, pair, tmp_path):
    shared, (private, public), (wrong, _) = key_file.read_text(), pair(), pair()
    theirs = file_with(tmp_path, "receiver.key", shared, public)
    host.members(2, key_file=theirs)
    receiver, thief = host.receiver("--key-file", theirs), network.host()
    for name, lines, cause in (
        ("stolen", [shared, public], "no signature"),
        ("wrong", [shared, wrong], "which is not in the key file"),
    ):
        forger = thief.source("--key-file", file_with(tmp_path, name, *lines), "--ack-port", 0)
        forger.counts(0)
        receiver.wait_until(DROPPED, receiver.metric(DROPPED) + 3, reason="unauthenticated")
        assert forger.metric("acks_total") == receiver.metric(ACKS) == 0
        checked = host.check("--interface", "eth0", "--key-file", theirs)
        assert checked.returncode == 1 and cause in checked.stdout
        assert ("no private one" in forger.output) == (name == "stolen")
    assert "keygen --public" in receiver.output

    sender.source("--key-file", file_with(tmp_path, "source.key", shared, private)).counts(3)
    assert forger.metric("acks_total") == 0


def test_a_fleet_moves_to_signed_polls_and_rotates_with_no_gap(
    sender, host, key_file, pair, tmp_path, first_release
):
    shared, (old, old_public), (new, new_public) = key_file.read_text(), pair(), pair()
    ours, theirs = file_with(tmp_path, "ours", shared), file_with(tmp_path, "theirs", shared)
    source = sender.source("--key-file", ours, "--roster", interval="500ms")
    receiver = host.receiver("--key-file", theirs)
    first = host.receiver("--key-file", key_file, env=first_release)
    source.counts(2)
    before = len(source.history())

    for daemon, path, text, outcome in (
        (source, ours, shared + old, "carry the signature"),
        (receiver, theirs, shared + old_public, "keys reloaded"),
        (receiver, theirs, shared + old_public + new_public, "keys reloaded"),
        (source, ours, shared + new, "carry the signature"),
        (receiver, theirs, shared + new_public, "keys reloaded"),
        (receiver, theirs, shared + new, "holds a private key"),
    ):
        reload(daemon, path, text, outcome)
        source.next_rounds(2)
    assert {round(members) for members in source.history()[before:]} == {2}
    assert receiver.metric(DROPPED) == first.metric(DROPPED) == 0
    assert all(line[16:32] not in source.output + receiver.output for line in (old, new))


def test_without_a_shared_key_receivers_that_have_no_file_still_count(sender, host, pair, tmp_path):
    private, public = pair()
    host.members(key_file=file_with(tmp_path, "theirs", public))
    host.members()
    source = sender.source("--key-file", file_with(tmp_path, "ours", private))
    source.counts(2)
    assert "any host can forge ACKs" in source.output
