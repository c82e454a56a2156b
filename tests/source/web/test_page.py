"""The live page in Chromium, served by a real source."""

import re
import signal
import socket

import pytest
from playwright.sync_api import expect

from tests.support import Process, free_port, fresh_group, start_source

MARKUP = "<img src=x onerror=alert(1)>&lt;"
EXACT = "--probability", 1, "--interval", "500ms"


def receiver(group, *flags):
    return Process("receiver", "--interface", "lo", "--group", group, *flags)


@pytest.fixture(scope="module")
def counted(browser):
    """The URL of a source that has two receivers, one with markup for a label."""
    group = fresh_group()
    with (
        start_source("--group", group, *EXACT) as source,
        receiver(group, "--label", MARKUP),
        receiver(group, "--label", "library"),
    ):
        yield source.url


def test_it_shows_the_estimate_and_draws_its_history(visit, counted):
    with visit(counted) as page:
        expect(page.locator("#members")).to_have_text("2")
        expect(page.locator("#interval")).to_have_text("95% interval: 2 to 2")
        expect(page.locator("#load")).to_have_text("4/s with p pinned")
        expect(page.locator("#state")).to_have_text("Live")
        for line in ("estimate", "band", "load", "delivery"):
            drawn = re.compile(r"^M([\d.]+,[\d.]+ ){2}")
            expect(page.locator(f"path.{line}")).to_have_attribute("d", drawn)
        expect(page.locator("#truth-key")).to_be_hidden()
        expect(page.locator("#back")).to_be_hidden()
        expect(page.locator("#roster")).to_be_hidden()

        chart = page.locator("#members-chart")
        chart.hover(position={"x": chart.bounding_box()["width"] - 5, "y": 50})
        expect(chart.locator(".readout")).to_contain_text("2 (2 to 2)")


def test_a_label_with_markup_stays_text(visit, counted):
    with visit(counted) as page:
        expect(page.locator("#labels").get_by_text(MARKUP, exact=True)).to_be_visible()
        assert page.locator("img").count() == 0


def luminance(page, selector, style):
    """As WCAG defines it, from 0 for black to 1 for white."""
    colour = page.locator(selector).first.evaluate(f"node => getComputedStyle(node).{style}")
    channels = [int(n) / 255 for n in re.findall(r"\d+", colour)[:3]]
    linear = [c / 12.92 if c <= 0.04045 else ((c + 0.055) / 1.055) ** 2.4 for c in channels]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_it_follows_the_theme_and_stays_legible(visit, counted, theme):
    with visit(counted, color_scheme=theme) as page:
        expect(page.locator("#members")).to_have_text("2")
        ground = luminance(page, "main section", "backgroundColor")
        assert (ground > 0.5) == (theme == "light")
        for selector in ("#members", "#interval", "#state"):
            darker, lighter = sorted([ground, luminance(page, selector, "color")])
            assert (lighter + 0.05) / (darker + 0.05) > 4.5, selector


def test_it_fits_a_phone(visit, counted):
    with visit(counted, viewport={"width": 360, "height": 740}) as page:
        expect(page.locator("#labels")).to_contain_text(MARKUP)
        assert page.evaluate("() => document.documentElement.scrollWidth") == 360


def test_no_estimate_is_not_shown_as_zero(visit):
    with (
        start_source("--group", fresh_group(), "--interval", "10m") as source,
        visit(source.url) as page,
    ):
        expect(page.locator("#members")).to_have_text("No estimate yet")
        expect(page.locator("#members-chart")).to_have_text("Nothing to draw yet")
        expect(page.locator("#delivery")).to_have_text("–")


@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP], ids=["gone", "hung"])
def test_it_says_when_the_source_is_unreachable_and_recovers(visit, fault):
    listen = "--listen", f"127.0.0.1:{free_port()}"
    with (
        start_source("--group", fresh_group(), *EXACT, *listen) as source,
        visit(source.url) as page,
    ):
        expect(page.locator("#members")).to_have_text("0")
        source.popen.send_signal(fault)
        expect(page.get_by_role("alert")).to_contain_text("The source is unreachable")
        expect(page.locator("#state")).to_have_text("Unreachable")

        source.stop(signal.SIGKILL)
        with start_source("--group", other := fresh_group(), *EXACT, *listen):
            expect(page.locator("#group")).to_have_text(other)
            expect(page.get_by_role("alert")).to_be_hidden()


def test_drops_that_belong_to_no_group_are_listed(visit):
    port = free_port(socket.SOCK_DGRAM)
    with (
        start_source("--group", fresh_group(), "--ack-port", port) as source,
        visit(source.url) as page,
        socket.socket(type=socket.SOCK_DGRAM) as stray,
    ):
        stray.sendto(b"?", ("127.0.0.1", port))
        expect(page.locator("#drops li")).to_have_text(["malformed (any group)1"])


def test_it_fetches_each_round_once_and_draws_them_all(visit, counted):
    with visit(counted) as page:
        expect(page.locator("#members")).to_have_text("2")
        answers = []
        for _ in range(3):
            with page.expect_response("**/page/group?*") as response:
                pass
            answers.append(response.value.json())
        assert not any(answer["whole"] for answer in answers)
        times = [time for answer in answers for time in answer["rounds"]["time"]]
        assert times and times == sorted(set(times))
        rounds = int(answers[-1]["cursor"].partition(".")[2])
        drawn = re.compile(rf"^M([\d.]+,[\d.]+ ){{{rounds - 1}}}")
        expect(page.locator("path.load")).to_have_attribute("d", drawn)


def test_the_demo_draws_the_truth(visit):
    with (
        Process("demo", "--duration", "5m", "--listen", "127.0.0.1:0") as demo,
        visit(demo.url) as page,
    ):
        page.locator("#rows a").first.click()
        expect(page.locator("#truth-key")).to_be_visible()
        expect(page.locator("path.truth")).to_have_attribute("d", re.compile(r"^M\d"))
