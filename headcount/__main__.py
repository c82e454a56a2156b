"""The program's entry. It imports next to nothing until a daemon is safe from SIGHUP."""

import signal
import sys


def main() -> None:
    _hold_sighup()
    from headcount import cli

    cli.main()


def receiver_main() -> None:
    """For headcount-receiver.pyz, which is the receiver unless a command is named."""
    first = sys.argv[1] if sys.argv[1:] else "-"
    if first.startswith("-") and first != "--version":
        sys.argv.insert(1, "receiver")
    _hold_sighup()
    from headcount import cli

    cli.main(one_file=True)


def _hold_sighup() -> None:
    if sys.argv[1:2] in (["source"], ["receiver"]) and hasattr(signal, "SIGHUP"):
        # It waits, and is a reload once agent_common/signals.py lets it through.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])


if __name__ == "__main__":
    main()
