"""The program's entry. It imports next to nothing until a daemon is safe from SIGHUP."""

import signal
import sys


def main() -> None:
    if sys.argv[1:2] in (["source"], ["receiver"]) and hasattr(signal, "SIGHUP"):
        # It waits, and is a reload once agent_common/signals.py lets it through.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])
    from headcount import cli

    cli.main()


if __name__ == "__main__":
    main()
