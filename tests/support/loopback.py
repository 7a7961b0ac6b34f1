"""A server on loopback that takes one client at a time, as a serial port does."""

import socket
import threading
from contextlib import suppress


class LoopbackServer:
    """A context manager. Subclasses give `serve(client)`, which returns when the client goes."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.05)
        self.url = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        self.client = None
        self.stopping = False
        self._thread = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *exception):
        self.stopping = True
        self.hang_up()
        self._thread.join()
        self._listener.close()

    def hang_up(self):
        with suppress(OSError, AttributeError):
            self.client.shutdown(socket.SHUT_RDWR)

    def serve(self, client):
        raise NotImplementedError

    def _accept(self):
        while not self.stopping:
            with suppress(OSError), self._listener.accept()[0] as client:
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.client = client
                if not self.stopping:
                    self.serve(client)
            self.client = None


class HangsUp(LoopbackServer):
    def serve(self, client):
        pass


def connect(url):
    connection = socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection
