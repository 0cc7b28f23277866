"""TLS settings from a URL. Certificates are verified unless it says `verify=false`."""

import ssl

from rtkd.links.url import Url
from rtkd.model.errors import InputError


def tls_context(url: Url) -> ssl.SSLContext | None:
    """None for a scheme without TLS. Reads the disk, so call it at start or in a thread."""
    if url.scheme not in ("ntrips", "mqtts"):
        return None
    ca_file = url.options.get("ca_file")
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError(f"{url}: ca_file {ca_file} holds no PEM certificate") from None
    except OSError as error:
        raise InputError(f"{url}: ca_file {ca_file}: {error.strerror}") from None
    if url.choice("verify", "true", "false") == "false":
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context
