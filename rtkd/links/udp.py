"""UDP. An input binds its address. An output sends to it, and reads what comes back."""

import asyncio
import ipaddress
import socket
from typing import Any

from rtkd.links.link import Link
from rtkd.links.url import Url
from rtkd.model.errors import InputError

_DATAGRAM_LIMIT = 65535


class UdpLink(Link):
    """One burst is one datagram. With `udp-listen`, output goes to whoever sent last."""

    _socket: socket.socket

    def __init__(self, url: Url, *, reads: bool, writes: bool) -> None:
        super().__init__(url, reads=reads, writes=writes)
        self._binds = url.scheme == "udp-listen" or not writes
        self._peer: Any = None
        if not self._binds and not url.host:
            raise InputError(f"{url} names no host to send to")

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        found = await loop.getaddrinfo(
            self.url.host or "0.0.0.0", self.url.port, type=socket.SOCK_DGRAM
        )
        # UDP cannot tell which family `localhost` listens on; IPv4 is the likelier.
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        with socket.socket(family, socket.SOCK_DGRAM) as self._socket:
            self._socket.setblocking(False)
            if self._binds:
                self._bind(address)
            else:
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                self._peer = address
            self._opened()
            while True:
                data, sender = await loop.sock_recvfrom(self._socket, _DATAGRAM_LIMIT)
                if self._binds:
                    self._peer = sender
                if data:
                    self._received(data)
                await asyncio.sleep(0)  # sock_recvfrom does not yield while datagrams queue

    def _bind(self, address: Any) -> None:
        host = ipaddress.ip_address(address[0])
        if host.is_multicast and host.version == 4:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            membership = host.packed + bytes(4)
            self._socket.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        self._socket.bind(address)

    def _send(self, burst: bytes) -> None:
        if self._peer is None:
            return
        try:
            self.bytes_out += self._socket.sendto(burst, self._peer)
        except OSError:  # a full buffer or no route: the next burst may pass
            self.dropped += 1
