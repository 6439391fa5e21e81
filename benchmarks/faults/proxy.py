"""A loopback proxy before a private broker, which cuts the service's connections at chosen requests."""

import socket
import struct
import threading
from contextlib import suppress

PRODUCE, END_TRANSACTION = 0, 26

_SERVICE_CLIENT = b"\0\5tvvar"  # the client id, as a request's header holds it


class Proxy:
    def __init__(self):
        self.target = None  # the broker's real port
        self.cuts = 0
        self._rule = (None, False, 0)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        _hang_up(self._listener)

    def cut(self, request, *, delivered, times):
        """Hang up on the next such requests: after the broker has acted on each, or before it hears of it."""
        self._rule = (request, delivered, self.cuts + times)

    def mend(self):
        self._rule = (None, False, 0)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._carry_requests, args=(client,), daemon=True).start()

    def _carry_requests(self, client):
        broker, withhold = socket.socket(), threading.Event()
        with suppress(OSError), client.makefile("rb") as requests:
            broker.connect(("127.0.0.1", self.target))
            for each in (client, broker):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=_carry_answers, args=(broker, client, withhold), daemon=True).start()
            while len(size := requests.read(4)) == 4:
                body = requests.read(struct.unpack(">i", size)[0])
                request, delivered, until = self._rule
                ours = body.startswith(_SERVICE_CLIENT, 8)
                if ours and int.from_bytes(body[:2]) == request and self.cuts < until:
                    self.cuts += 1
                    if not delivered:
                        break
                    withhold.set()
                broker.sendall(size + body)
        _hang_up(client, broker)


def _carry_answers(broker, client, withhold):
    with suppress(OSError):
        while (data := broker.recv(1 << 16)) and not withhold.is_set():
            client.sendall(data)
    _hang_up(client, broker)


def _hang_up(*sockets):
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
        each.close()
