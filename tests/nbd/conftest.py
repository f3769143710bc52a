"""A server in a process of its own, and a client that speaks the protocol byte by byte."""

import shutil
import socket
import struct
import subprocess
import sys

import pytest

from tests.conftest import TIMEOUT_S, _unavailable


class Client:
    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(TIMEOUT_S)
        self.socket.connect(str(path))
        self.stream = self.socket.makefile("rb")
        self.send = self.socket.sendall

    def greet(self, flags=3):
        assert self.stream.read(18) == b"NBDMAGICIHAVEOPT\0\3"
        self.send(flags.to_bytes(4))
        return self

    def option(self, number, data=b""):
        """Its replies, as (type, data)."""
        self.send(b"IHAVEOPT" + struct.pack(">II", number, len(data)) + data)
        replies = []
        while not replies or replies[-1][0] in (2, 3, 4):
            magic, echo, kind, length = struct.unpack(">QIII", self.stream.read(20))
            assert (magic, echo) == (0x3E889045565A9, number)
            replies.append((kind, self.stream.read(length)))
        return replies

    def go(self):
        assert self.greet().option(7, bytes(6))[-1] == (1, b"")
        return self

    @staticmethod
    def request(command, offset=0, length=0, flags=0, cookie=7):
        return struct.pack(">IHHQQI", 0x25609513, flags, command, cookie, offset, length)

    def reply(self, cookie=7):
        magic, error, echo = struct.unpack(">IIQ", self.stream.read(16))
        assert (magic, echo) == (0x67446698, cookie)
        return error

    def ask(self, *request, data=b""):
        self.send(self.request(*request) + data)
        return self.reply()

    def write(self, offset, data, flags=0):
        return self.ask(1, offset, len(data), flags, data=data)

    def read(self, offset, length):
        assert self.ask(0, offset, length) == 0
        return self.stream.read(length)

    def dropped(self):
        try:
            return self.stream.read(1) == b""
        except ConnectionResetError:
            return True

    def close(self):
        self.stream.close()
        self.socket.close()


class Server:
    def __init__(self, image, options, patch):
        script = f"import sys; sys.modules['pyfuse3'] = None\n{patch}\nimport mlcblk.__main__"
        self.image, self.path, self.clients = image, image.with_name(f"{image.name}.sock"), []
        self.process = subprocess.Popen(
            [sys.executable, "-c", script, "nbd", image, *map(str, options)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self.uri = self.process.stdout.readline().strip()
        assert self.uri, self.process.stderr.read()

    def connect(self):
        self.clients.append(Client(self.path))
        return self.clients[-1]

    def stop(self):
        """What it logged."""
        self.process.terminate()
        log = self.process.communicate(timeout=TIMEOUT_S)[1]
        assert self.process.returncode == 0 and "unexpected" not in log, log
        return log


@pytest.fixture
def serve():
    """Starts `mlcblk nbd` where pyfuse3 cannot be imported. `patch` is Python to run first."""
    servers = []

    def start(image, *options, patch=""):
        servers.append(Server(image, options, patch))
        return servers[-1]

    yield start
    for server in servers:
        for client in server.clients:
            client.close()
        with server.process:
            server.process.kill()


@pytest.fixture
def server(serve, make_image):
    return serve(make_image())


@pytest.fixture
def tool(tmp_path):
    def run(name, *arguments):
        if not shutil.which(name):
            _unavailable(f"{name} is not installed")
        command = [name, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, timeout=TIMEOUT_S
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run
