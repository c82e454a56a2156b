import click
import numpy as np
import pytest
from click.testing import CliRunner

from headcount.commands.trace_options import audience_options
from protocol.errors import SetupError


@click.command()
@click.option("--duration", type=float)
@audience_options
def command(audience_flags, duration):
    audience = audience_flags.build(duration, np.random.default_rng(1))
    print(audience.size_at(0), audience.duration, np.isfinite(audience.leaves).any())


def invoke(*arguments):
    return CliRunner().invoke(command, arguments, catch_exceptions=False)


def test_members_hold_still_unless_they_have_a_lifetime():
    assert invoke("--members", "0").stdout == "0 inf False\n"
    assert invoke("--members", "50", "--lifetime", "1m").stdout.endswith(" 3600.0 True\n")
    assert " 9.0 " in invoke("--members", "50", "--lifetime", "1m", "--duration", "9").stdout


def test_flags_reach_the_reader_and_notes_go_to_standard_error(tmp_path):
    (path := tmp_path / "trace.csv").write_text("a;b\n0;1.500\n2;1.600\n")
    flags = "--time-column a --count-column b --decimal-mark comma --time-unit m"
    result = invoke("--trace", str(path), *flags.split())
    assert result.stdout == "1500 120.0 False\n"
    assert result.stderr == "trace: read 2 rows over 0:02:00: time from 'a', count from 'b'\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "exactly one"),
        ("--members 5 --trace x.csv", "exactly one"),
        ("--members 5 --time-column t", "do nothing"),
        ("--trace no/such.csv", "No such file"),
    ],
)
def test_mistakes_are_refused(arguments, message):
    with pytest.raises(SetupError, match=message):
        invoke(*arguments.split())
