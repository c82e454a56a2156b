"""The configuration file's limits, and the file as people save it."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_common.settings.toml_file import read_table
from headcount.commands import source
from protocol.errors import SetupError
from tests.support import refusal, run

GROUP = 'group = "239.1.2.3"\n'
OVERSIZED = {
    "dotted keys": ("a." * 40_000 + "a = 1", "dotted parts"),
    "quoted dotted keys": ('"a" . ' * 40_000 + "a = 1", "dotted parts"),
    "a dotted section": ("[" + "a." * 40_000 + "a]", "dotted parts"),
    "an integer": ("ttl = " + "9" * 4301, "line 1, has a key or a number of over 200"),
    "lists": ("ttl = " + "[" * 100 + "]" * 100, "nests brackets"),
    "tables": ("ttl = " + "{a = " * 50_000, "nests brackets"),
    "keys": ("".join(f"k{n} = 1\n" for n in range(50_000)), "over 500 keys"),
    "items": ("group = [" + "1," * 400_000 + "]", "over 20,000 items"),
    "words": ('group = "' + "a " * 400_000 + '"', "over 20,000 items"),
    "a quoted key": ('"' + "k" * 500_000 + '" = 1', "unknown key"),
    "a group": ('group = "' + "x" * 500_000 + '"', "over 4,096 characters"),
    "a duration": (GROUP + 'interval = "' + "1" * 500_000 + '!"', "over 4,096 characters"),
    "a path": (GROUP + 'key-file = "' + "a b" * 1000 + '"', "cannot read key file"),
    "escapes": (GROUP + 'key-file = "' + "\\u0001" * 1000 + '"', "cannot read key file"),
    "open quotes": ('"\\' * 400_000, "not TOML"),
    "the file": ("#" * 2_000_000, "over 1 MiB"),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "source.toml"


@pytest.mark.parametrize("case", OVERSIZED)
def test_too_much_is_refused_in_one_short_line(file, case):
    text, cause = OVERSIZED[case]
    file.write_text(text)
    with pytest.raises(SetupError, match=cause) as caught:
        source.command.main(["--config", str(file), "--check-config"], standalone_mode=False)
    assert len(f"headcount: {caught.value}") < 500


def test_the_refusal_is_one_line_and_status_2(file):
    file.write_text(OVERSIZED["a group"][0])
    assert len(refusal("source", "--config", file, "--check-config")) < 500


def test_a_thousand_groups_with_comments_fit(file):
    rows = (f'  "[ff15::{n:x}]:7400",  # {"a.b [c] = d, " * 30}\n' for n in range(1000))
    file.write_text(f"group = [\n{''.join(rows)}]")
    assert run("source", "--config", file, "--check-config").returncode == 0


@pytest.mark.parametrize(
    "saved",
    [
        'key-file\u00a0=\u00a0"é#.key"\u00a0'.encode(),
        "# Zürich\n".encode("latin-1") + 'key-file = "é#.key"'.encode(),
        'key-file = "é#.key" # '.encode() + "表示".encode("shift_jis"),
        '# l’été “chaud”\nkey-file = "é#.key"'.encode(),
    ],
)
def test_odd_spaces_and_legacy_comments_are_read(file, saved):
    file.write_bytes(saved)
    assert read_table(file) == {"key-file": "é#.key"}


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        ("\ninterval = “1s”".encode(), "line 2, has a curly quote"),
        ("interval = ‘1s’".encode(), "line 1, has a curly quote"),
        ("ack–port = 1".encode(), "en dash"),
        ('\n\nkey-file = "é.key"'.encode("latin-1"), "line 3, is not Unicode text"),
    ],
)
def test_what_cannot_be_read_is_named(file, saved, cause):
    file.write_bytes(saved)
    with pytest.raises(SetupError, match=cause):
        read_table(file)


@given(st.lists(st.sampled_from([*"\"'\\#\n a=", '"""', "'" * 3, "\nb = "]), max_size=12))
def test_cleaning_never_changes_what_a_file_means(tmp_path_factory, pieces):
    text = "a = " + "".join(pieces)
    (file := tmp_path_factory.getbasetemp() / "any.toml").write_text(text)
    try:
        meant = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        with pytest.raises(SetupError):
            read_table(file)
    else:
        assert read_table(file) == meant
