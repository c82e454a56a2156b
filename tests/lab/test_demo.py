import contextlib
import os
import pty
import re
import resource
import signal
import socket
import subprocess

from tests.support import (
    HEADCOUNT,
    PATIENCE,
    Process,
    demo_verdict,
    environment,
    fetch_json,
    refusal,
    run,
    wait_for_metric,
)


def test_two_at_once_serve_their_own_pages_with_the_truth_and_stop_on_ctrl_c():
    with Process("demo", "--duration", "1h") as one, Process("demo", "--duration", "1h") as two:
        assert one.url != two.url
        for demo in one, two:
            wait_for_metric(demo.url, "headcount_members", lambda members: 190 < members < 290)
            wait_for_metric(demo.url, "headcount_reply_probability", lambda p: 0.05 < p < 0.5)
            wait_for_metric(demo.url, "headcount_label_members", bool, label="london")
            (group,) = fetch_json(f"{demo.url}/api/v1/groups")["groups"]
            history = fetch_json(f"{demo.url}/api/v1/history?group={group['group']}")
            assert all(160 < truth < 320 for truth in history["truth"])
            assert demo.stop(signal.SIGINT) == 0
            demo_verdict(demo.output)


def test_it_fits_under_a_low_limit_on_files():
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    result = run("demo", "--duration", 8, preexec_fn=limit)
    assert (result.returncode, result.stderr) == (0, "")
    assert "ulimit -n" in result.stdout
    assert 100 < demo_verdict(result.stdout)[1] < 256


def test_a_port_that_was_asked_for_is_not_swapped_for_another():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        assert f"cannot serve HTTP on {listen}" in refusal("demo", "--listen", listen)


def test_a_terminal_gets_the_chart_and_its_cursor_back():
    ours, theirs = pty.openpty()
    variables = environment({"TERM": "xterm", "PYTHONUTF8": "1"})
    command = [*HEADCOUNT, "demo", "--duration", "6"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=variables) as demo:
        os.close(theirs)
        screen = b""
        # Linux ends a terminal's output with an error.
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while chunk := terminal.read(65536):
                screen += chunk
        assert demo.wait(PATIENCE) == 0
    shown = screen.decode()
    assert re.search("│.*●", shown)
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l")
    demo_verdict(shown)
