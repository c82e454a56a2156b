"""The one file's __main__.py. Any Python must be able to parse it, to say that it is too old."""

import sys

if sys.version_info < (3, 11):  # noqa: UP036
    sys.stderr.write(
        "headcount: this needs Python 3.11 or later, and " + sys.executable + " is "
        + sys.version.split()[0] + "; run it with a newer one, as in python3.11 " + sys.argv[0]
        + "\n"
    )  # fmt: skip
    sys.exit(2)

# asyncio loads TLS if it can. A receiver has no use for it, and is 1 MB smaller without.
sys.modules.setdefault("ssl", None)  # type: ignore[arg-type]

from headcount.__main__ import receiver_main  # noqa: E402

receiver_main()
