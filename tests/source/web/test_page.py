"""The live page in Chromium, served by a real source."""

import re
import shutil
import signal
import socket
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import PATIENCE, Process, free_port, fresh_group, start_source, wait_for

MARKUP = "<img src=x onerror=alert(1)>&lt;"
EXACT = "--probability", 1, "--interval", "500ms"


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Debian's chromium")
    expect.set_options(timeout=1000 * PATIENCE)
    # No name resolves, so the browser's own services reach nothing either.
    offline = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=offline)


@pytest.fixture
def visit(browser):
    """Open a source's page. It may ask that source alone, and may raise no error or dialog."""

    @contextmanager
    def visit(url, **options):
        faults = []
        with browser.new_context(**options) as context:
            page = context.new_page()
            page.set_default_timeout(1000 * PATIENCE)
            page.on("pageerror", faults.append)
            page.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
            page.on("request", lambda r: r.url.startswith(f"{url}/") or faults.append(r))
            page.on("console", lambda m: re.search("Policy|NaN", m.text) and faults.append(m))
            page.goto(url)
            yield page
        assert not faults

    return visit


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
        expect(page.locator("#groups")).to_be_hidden()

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
        ground = luminance(page, "section", "backgroundColor")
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


def test_of_a_hundred_groups_it_fetches_only_the_chosen_history(visit):
    address = fresh_group().partition(":")[0]
    groups = [f"{address}:{port}" for port in range(7500, 7600)]
    with (
        start_source("--group", ",".join(groups), "--probability", 1) as source,
        receiver(groups[42]),
        visit(source.url) as page,
    ):
        expect(page.locator("#group-list a")).to_have_count(100)
        page.get_by_label("Find a group").fill(":7542")
        expect(page.locator("#group-list a")).to_have_count(1)
        page.locator("#group-list a").click()
        expect(page.locator("#group")).to_have_text(groups[42])
        expect(page.locator("#members")).to_have_text("1")

        def fetched():
            urls = page.evaluate("() => performance.getEntries().map((entry) => entry.name)")
            return {url[-4:] for url in urls if "history" in url}

        wait_for(lambda: "7542" in fetched())
        assert fetched() == {"7500", "7542"}


def test_the_demo_draws_the_truth(visit):
    with (
        Process("demo", "--duration", "5m", "--listen", "127.0.0.1:0") as demo,
        visit(demo.url) as page,
    ):
        expect(page.locator("#truth-key")).to_be_visible()
        expect(page.locator("path.truth")).to_have_attribute("d", re.compile(r"^M\d"))
