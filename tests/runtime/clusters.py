"""Dask clusters on loopback, whose parts a test can slow down, kill and restart."""

import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress

LONGEST_WAIT = 120  # seconds; only a failing test waits so long

# Each prints its port, and ends when its standard input does, so that none outlives the tests.
_SERVER = """
import asyncio, logging, os, sys, threading
import distributed
logging.disable()
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
async def main():
    server = {server}
    await server
    print(server.listener.get_host_port()[1], flush=True)
    await server.finished()
asyncio.run(main())
"""


def eventually(condition):
    deadline = time.monotonic() + LONGEST_WAIT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


class Server:
    """A scheduler or a worker, in a process of its own."""

    def __init__(self, kind, **options):
        options |= {"host": "127.0.0.1", "port": 0, "dashboard_address": "127.0.0.1:0", "dashboard": False}
        script = _SERVER.format(server=f"distributed.{kind}(**{options!r})")
        self.process = subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def port(self):
        """Ask once. It waits for the server to start."""
        return int(self.process.stdout.readline())

    def kill(self):
        with self.process:
            self.process.kill()


class Relay:
    """Passes connections on to another port, no faster than `bytes_per_second` if that is set."""

    def __init__(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.port = None
        self.bytes_per_second = None
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self.port)) as far:
            back = threading.Thread(target=self._copy, args=[far, near], daemon=True)
            back.start()
            self._copy(near, far)
            back.join()

    def _copy(self, source, target):
        with suppress(OSError):
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                if rate := self.bytes_per_second:
                    time.sleep(len(data) / rate)
                target.sendall(data)
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


class RelayedCluster:
    """A scheduler and one worker. The worker's address is its relay's, so it can restart at the same address."""

    def __init__(self):
        import distributed

        self.scheduler = Server("Scheduler")
        self.address = f"tcp://127.0.0.1:{self.scheduler.port()}"
        self.relay = Relay()
        self._start_worker()
        self.client = distributed.Client(self.address, set_as_default=False)

    def _start_worker(self):
        options = {"scheduler_ip": self.address, "contact_address": self.relay.address}
        self.worker = Server("Worker", nthreads=1, memory_limit="2 GiB", **options)
        self.relay.port = self.worker.port()

    def restart_worker(self):
        self.worker.kill()
        eventually(lambda: not self.client.nthreads())
        self._start_worker()

    def on_worker(self, function, *arguments):
        return self.client.run(function, *arguments)[self.relay.address]

    def close(self):
        self.client.close()
        self.worker.kill()
        self.scheduler.kill()
        self.relay.close()
