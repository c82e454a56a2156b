"""The lines for signed polls: how they are made, read and refused."""

import pytest

from agent_common.key_file import (
    load_keys,
    load_source_keys,
    new_key_line,
    new_private_line,
    public_lines,
)
from protocol.errors import SetupError
from tests.support import fresh_group, refusal


def test_the_public_lines_are_those_of_the_private_keys_and_hold_no_secret(tmp_path):
    lines = new_key_line(), new_private_line(), new_private_line()
    (ours := tmp_path / "source.key").write_text("\r\n".join(lines), encoding="utf-16")
    (theirs := tmp_path / "receiver.key").write_text("\n".join(public_lines(ours)))
    source, (first, _) = load_source_keys(ours), load_keys(theirs).public.values()
    assert first.signed(b"a poll", source.signer.sign(b"a poll"))
    assert repr(first) in lines[1]
    assert all(line[16:32] not in theirs.read_text() + repr(source) for line in lines)


def test_a_receiver_refuses_a_private_key(tmp_path):
    (path := tmp_path / "source.key").write_text(line := new_private_line())
    with pytest.raises(SetupError, match="keygen --public") as caught:
        load_keys(path)
    assert line[16:32] not in str(caught.value)


def test_keygen_says_when_there_is_no_private_key(tmp_path):
    (path := tmp_path / "shared.key").write_text(new_key_line())
    assert "keygen --signing" in refusal("keygen", "--public", path)


def test_without_the_package_a_receiver_with_a_public_line_does_not_start(tmp_path):
    (ours := tmp_path / "source.key").write_text(new_private_line())
    (theirs := tmp_path / "receiver.key").write_text(f"{new_key_line()}\n{public_lines(ours)[0]}")
    (tmp_path / "cryptography.py").write_text("raise ModuleNotFoundError('hidden')")
    flags = "--group", fresh_group(), "--interface", "lo", "--key-file", theirs
    assert "`cryptography`" in refusal("receiver", *flags, env={"PYTHONPATH": str(tmp_path)})
