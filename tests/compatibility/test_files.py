"""The line-ups, expect files and signing keys of every release are still read alike."""

import json

from tests.compatibility.records import each_of, releases_with, write
from tests.support import Process, run, start_source, wait_for_metric

STREAM_FIELDS = "name", "category", "address", "port", "sources"


@each_of("lineups", "name")
def test_a_lineup(release, name):
    lineup = release.record["lineups"][name]
    code_page = ["--encoding", lineup["encoding"]] if "encoding" in lineup else []
    result = run("lineup", "--json", write("lineup", lineup), *code_page, env=release.env)
    read = json.loads(result.stdout)
    for stream, recorded in zip(read["streams"], lineup["streams"], strict=True):
        assert [stream[it] for it in STREAM_FIELDS] == [recorded.get(it) for it in STREAM_FIELDS]
    assert [it["line"] for it in read["skipped"] if it["reason"]] == lineup.get("skipped", [])


@each_of("expect-files", "name")
def test_an_expect_file(release, name, address, other):
    file, group = release.record["expect-files"][name], f"{address}:7400"
    channels = "--lineup", "tv.txt", "--encoding", "cp1251", "--group", other
    flags = *channels, "--expect", write("expected", file), "--interval", "100ms"
    with start_source(*flags, env=release.env) as source:
        metrics = wait_for_metric(source.url, "headcount_members_missing", bool, group=group)
    series = [it.labels for it in metrics.samples if it.name == "headcount_member_present"]
    assert {it["member"] for it in series if it["group"] == group} == set(file["members"])


@releases_with("signing")
def test_signing_keys(release, address):
    env, keys = release.env, release.record["signing"]
    private, public = (write(f"{it}.key", {"text": keys[it]}) for it in ("private", "public"))
    assert run("keygen", "--public", private, env=env).stdout.split()[0] == keys["public"]
    flags = "--group", address, "--interface", "lo", "--listen", "127.0.0.1:0"
    with (
        Process("receiver", *flags, "--key-file", public, env=env) as receiver,
        start_source(*flags, "--interval", "250ms", "--key-file", private, env=env) as signed,
        start_source(*flags, "--interval", "250ms", env=env) as unsigned,
    ):
        wait_for_metric(signed.url, "headcount_members", 1)
        dropped = "headcount_receiver_packets_dropped_total"
        wait_for_metric(receiver.url, dropped, lambda it: it >= 3, reason="unauthenticated")
        wait_for_metric(unsigned.url, "headcount_acks_total", 0)
