"""Why a link failed, in plain words, and when to try it again."""

import errno
import random
import socket
import ssl

from rtkd.model.errors import InputError

_WORDS = {
    errno.ENOENT: "it does not exist",
    errno.ECONNREFUSED: "connection refused: nothing listens there",
    errno.ECONNRESET: "the other end dropped the connection",
    errno.EPIPE: "the other end dropped the connection",
    errno.EADDRINUSE: "another program already listens on that port",
    errno.EADDRNOTAVAIL: "that is not an address of this computer",
    errno.ENETUNREACH: "the network is unreachable",
    errno.EHOSTUNREACH: "the host is unreachable",
    errno.ENOSPC: "the disk is full",
}
_CERTIFICATE_DATES = 9, 10  # OpenSSL: not yet valid, expired
_TEXT_LIMIT = 120


class LinkError(Exception):
    """A link failed for the reason given, which is fit to show."""


class Silence(LinkError):
    """An input is open, but nothing comes."""


class Backoff:
    """Waits that double up to a limit. Jitter keeps a fleet from retrying in step."""

    def __init__(self, first_s: float = 0.5, longest_s: float = 5.0) -> None:
        self._first_s = self._next_s = first_s
        self._longest_s = longest_s

    def next_s(self) -> float:
        """How long to wait before the next attempt."""
        wait_s, self._next_s = self._next_s, min(2 * self._next_s, self._longest_s)
        return wait_s * random.uniform(1.0, 1.1)

    def reset(self) -> None:
        """The link has worked: start again from the shortest wait."""
        self._next_s = self._first_s


def describe(error: BaseException) -> str:
    """The cause of a failure, on one line."""
    if isinstance(error, ssl.SSLCertVerificationError):
        dated = error.verify_code in _CERTIFICATE_DATES
        advice = "check this computer's clock" if dated else "give its authority as ?ca_file="
        return f"the TLS certificate is not trusted ({error.verify_message}); {advice}"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}); does that port speak TLS?"
    if isinstance(error, socket.gaierror):
        return "the host name cannot be resolved"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError) and error.errno:
        return _WORDS.get(error.errno) or printable(error.strerror or str(error))
    if isinstance(error, LinkError | InputError):
        return str(error)
    if isinstance(error.__context__, OSError):  # aiomqtt wraps the cause
        return describe(error.__context__)
    return printable(str(error) or type(error).__name__)


def printable(text: str) -> str:
    """Foreign text made safe for a log line: short, and with no control characters."""
    return "".join(c if c.isprintable() else "?" for c in text[:_TEXT_LIMIT])
