import logging
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent_common.settings.layers import key_for
from headcount.commands import source
from headcount.commands.counting_options import counting_settings
from protocol.addresses import Group
from protocol.errors import SetupError
from source_agent.core.settings import Settings
from source_agent.service.config import Config, gather
from tests.support import ROOT

GROUP = 'group = "239.1.2.3"\n'


@pytest.fixture
def load(tmp_path):
    def load(file=GROUP, variables=None, **flags):
        path = tmp_path / "source.toml"
        path.write_bytes(file if isinstance(file, bytes) else file.encode())
        return Config.check(gather(flags, variables or {}, path))

    return load


def test_defaults(load):
    config = load()
    assert config.settings == Settings()
    assert list(config.read_channels().channels) == [Group.parse("239.1.2.3:7400")]
    assert (config.ttl, config.ack_port, config.listen) == (32, 7401, ("127.0.0.1", 9741))


def test_flag_beats_variable_beats_file(load):
    file = GROUP + "ttl = 1\nack-port = 1\npoll_every = 1000"
    config = load(file, {"HEADCOUNT_TTL": "2", "HEADCOUNT_ACK_PORT": "2"}, ttl="3")
    assert (config.ttl, config.ack_port, config.poll_every) == (3, 2, 1000)


def test_an_empty_variable_is_not_set(load):
    assert load(GROUP + "ttl = 1", {"HEADCOUNT_TTL": "", "HEADCOUNT_KEY_FILE": " "}).ttl == 1


def test_a_stronger_choice_of_budget_or_probability_replaces_a_weaker(load):
    assert load(GROUP + "budget = 5", probability="0.5").settings.probability == 0.5
    settings = load(GROUP + "probability = 0.5", {"HEADCOUNT_BUDGET": "5"}).settings
    assert (settings.budget, settings.probability) == (5, None)


def test_groups_come_as_lists_and_a_stronger_list_replaces_a_weaker(load):
    def groups(*args, **flags):
        return [str(group) for group in load(*args, **flags).read_channels().channels]

    both = ["239.0.0.1:7400", "[ff15::1]:9"]
    assert groups('group = ["239.0.0.1", "[ff15::1]:9", "239.0.0.1:7400"]') == both
    assert groups(GROUP, {"HEADCOUNT_GROUP": "239.0.0.1, [ff15::1]:9"}) == both
    assert groups(GROUP, group=("239.0.0.1", "[ff15::1]:9")) == both


def test_estimators_get_their_own_settings(load):
    kalman = load(estimator="kalman", mean_size="500", mean_lifetime="30m").settings
    assert (kalman.mean_size, kalman.mean_lifetime) == (500, 1800)
    classes = load(GROUP + 'estimator = "first-order"\nlifetime-class = ["5:2m", "7.5:10"]')
    assert classes.settings.lifetime_classes == ((5, 120), (7.5, 10))
    assert load(estimator="ewma", smoothing="0.5").settings.smoothing == 0.5


def test_lineups_are_found_beside_the_file_or_listed_in_a_variable(load, tmp_path):
    assert load('lineup = ["a.m3u", "/b.m3u"]').lineup == (tmp_path / "a.m3u", Path("/b.m3u"))
    assert load("", {"HEADCOUNT_LINEUP": "my tv.m3u:b.csv"}).lineup == (
        Path("my tv.m3u"),
        Path("b.csv"),
    )


def test_a_key_file_is_found_beside_the_file_that_names_it(load, tmp_path):
    assert load(GROUP + 'key-file = "a.key"').key_file == tmp_path / "a.key"
    assert load(key_file="a.key").key_file == Path("a.key")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows(load, encoding):
    text = f'# Zürich\n{GROUP}interval = "250ms"\n'
    assert load(text.replace("\n", "\r\n").encode(encoding)) == load(text)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("bugdet = 5", "unknown key 'bugdet'; did you mean budget"),
        ('groups = ["239.0.0.1"]', "did you mean group"),
        ("TTL = 5", "did you mean ttl"),
        ("[source]\nttl = 5", "section 'source'; put all keys at the top level"),
        ("ack-port = 1\nack_port = 2", "two spellings"),
        ("interval = 250ms", r"not TOML: .*line 2.*in quotes"),
        ("budget = 5\nprobability = 1", "steers p and probability in .* pins it"),
        ("budget = nan", "budget in .*source.toml: nan is not valid; use a number"),
        ("budget = inf", "inf is not valid"),
        ("budget = 0", "above 0"),
        ("budget = 200000", "200,000 ACKs a round, outside 0.1 to 100,000"),
        ("budget = 0.01", "use a budget between 0.1 and 100000"),
        ('interval = "1h"', r"the default budget \(100\) and interval in"),
        ("probability = 0", "above 0 and at most 1"),
        ("probability = 1.01", "above 0 and at most 1"),
        ("probability = true", "True is not valid"),
        ("interval = 0", "from 10ms to 1h"),
        ('interval = "1 fortnight"', "not a duration"),
        ("poll-every = 1.5", "whole rounds"),
        ("poll-every = 1001", "1 to 1000"),
        ("ttl = 256", "0 to 255"),
        ("dscp = 64", "0 to 63"),
        ("poll-port = 0", "1 to 65535"),
        ("total-budget = 200\nprobability = 1", "total-budget in .* steers p and probability"),
        ('roster = true\nestimator = "ewma"', "needs members to be followed"),
        ("listen = 9741", "HOST:PORT"),
        ('estimator = "kalmann"', "one of adaptive, kalman"),
        ("smoothing = 0.5", "no effect on the adaptive estimator"),
        ('estimator = "ewma"\nmean-size = 5', "remove it, or add --estimator kalman"),
        ('estimator = "first-order"\nlifetime-class = "5"', "SIZE:LIFETIME"),
    ],
)
def test_a_mistake_in_the_file_is_named(load, line, message):
    with pytest.raises(SetupError, match=message):
        load(GROUP + line)


def test_a_mistake_names_its_variable_or_flag(load):
    with pytest.raises(SetupError, match=r"^HEADCOUNT_TTL: 'x'"):
        load(variables={"HEADCOUNT_TTL": "x"})
    with pytest.raises(SetupError, match=r"^--group: 10.0.0.1 is not a multicast address"):
        load(group=("10.0.0.1",))
    with pytest.raises(SetupError, match=r"^no group is set; give --group"):
        load("")


def test_a_misspelt_variable_is_pointed_out_and_others_are_left_alone(load, caplog):
    others = ["BUDGT", "LABEL", "STATUS_FILE", "CONFIG", "SERVICE_PORT", "PORT"]
    with caplog.at_level(logging.WARNING):
        load(variables={f"HEADCOUNT_{name}": "5" for name in others})
    assert caplog.messages == ["HEADCOUNT_BUDGT is ignored; did you mean HEADCOUNT_BUDGET?"]


def test_the_simulator_reads_flags_alone(monkeypatch):
    monkeypatch.setenv("HEADCOUNT_BUDGET", "5")
    flags = {"interval": "2s", "budget": None, "lifetime_class": ()}
    assert counting_settings(flags) == Settings(interval=2)


scalars = st.one_of(st.text(), st.floats(), st.integers(), st.booleans(), st.dates())


@given(st.sampled_from(list(Config.model_fields)), scalars | st.lists(scalars))
def test_any_value_is_taken_or_refused_in_one_line(name, value):
    try:
        Config.check(gather({"group": "239.1.2.3", name: value}, {}, None))
    except SetupError as error:
        assert re.fullmatch(r"[^\n]+; [^\n]+", str(error))


def test_every_setting_has_a_flag_and_a_row_in_the_manual():
    flags = {parameter.name for parameter in source.command.params}
    assert flags == {*Config.model_fields, "config", "check_config"}
    manual = (ROOT / "docs/source.md").read_text()
    assert [name for name in flags if f"| `--{key_for(name)}" not in manual] == []
