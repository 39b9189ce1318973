"""A TCP proxy on loopback, which stands for a bad network between a browser and the daemon."""

import socket
import threading
import time
from contextlib import contextmanager, suppress


class Proxy:
    """Copies bytes both ways. Set `delay` to the seconds that each direction takes."""

    def __init__(self, target_port):
        self.delay = 0
        self._target = ("127.0.0.1", target_port)
        self._flowing = threading.Event()
        self._flowing.set()
        self._sockets = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._acceptor = _start(self._accept)

    @contextmanager
    def stalled(self):
        """Nothing arrives, not even a close, until the block ends."""
        self._flowing.clear()
        try:
            yield
        finally:
            self._flowing.set()

    def cut(self):
        """Drop every connection, and whatever was on its way."""
        while self._sockets:
            with self._sockets.pop() as each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                browser, _ = self._listener.accept()
                try:
                    daemon = socket.create_connection(self._target)
                except OSError:
                    browser.close()
                    continue
                self._sockets += [browser, daemon]
                _start(self._copy, browser, daemon)
                _start(self._copy, daemon, browser)

    def _copy(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(65536):
                time.sleep(self.delay)
                self._flowing.wait()
                sink.sendall(data)
        self._flowing.wait()
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)


def _start(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
