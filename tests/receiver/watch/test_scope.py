from ipaddress import ip_address

import pytest

from agent_common.host.subscriptions import Subscriptions
from protocol.addresses import Group
from receiver_agent.joining import Joining
from receiver_agent.watch.scope import scopes

A, B = ip_address("10.0.0.1"), ip_address("10.0.0.2")


@pytest.mark.parametrize(
    ("passive", "sockets", "filters", "senders", "blocked"),
    [
        (True, 1, {}, set(), set()),
        (True, 1, {A: (1, 0), B: (1, 0)}, {A, B}, set()),
        (True, 2, {A: (1, 0)}, set(), set()),
        (True, 1, {A: (0, 1)}, set(), {A}),
        (True, 2, {A: (0, 1)}, set(), set()),
        (False, 2, {A: (1, 0), B: (1, 0)}, set(), set()),
    ],
)
def test_the_senders_are_those_that_some_socket_accepts(
    tmp_path, passive, sockets, filters, senders, blocked
):
    (tmp_path / "igmp6").write_text(f"77 eth0 ff15{1:028x} {sockets} 00000004 0\n")
    six = {old: ip_address(f"fd00::{old.packed[3]}") for old in (A, B)}
    rows = (
        f"77 eth0 ff15{1:028x} {six[it].packed.hex()} {a} {b}" for it, (a, b) in filters.items()
    )
    (tmp_path / "mcfilter6").write_text("\n".join(["heading", *rows]))
    joining, table = Joining(Group.parse("ff15::1"), None, passive), Subscriptions(str(tmp_path))
    (scope,) = scopes(joining, 0, table)
    assert (scope.senders, scope.blocked) == ({*map(six.get, senders)}, {*map(six.get, blocked)})
    assert not scopes(joining, 78, table)
