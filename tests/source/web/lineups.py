"""Line-ups for the tests of the board and of `headcount status`."""

from tests.support import Process, fresh_group

MARKUP = "<img src=x onerror=alert(1)>&lt;"
EXACT = "--probability", 1, "--interval", "500ms"


def addresses(count):
    prefix = fresh_group().rpartition(".")[0]
    return [f"{prefix}.{n}" for n in range(1, count + 1)]


def write_lineup(path, channels):
    """`channels` gives each address its name and category."""
    entries = (
        f'#EXTINF:-1 group-title="{category}",{name}\nudp://@{address}:1234\n'
        for address, (name, category) in channels.items()
    )
    path.write_text("#EXTM3U\n" + "".join(entries), encoding="utf-8")
    return path


def receiver(groups, *flags):
    return Process("receiver", "--interface", "lo", "--group", ",".join(groups), *flags)
