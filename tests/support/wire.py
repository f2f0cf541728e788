"""HTTP as it is on the wire."""

import socket
from contextlib import contextmanager


def raw(client, method, path, headers):
    """The reply and its undecoded body. A header that is None is left out."""
    request = client.build_request(method, path)
    for name, value in headers.items():
        request.headers.pop(name, None)
        if value is not None:
            request.headers[name] = value
    reply = client.send(request, stream=True)
    return reply, b"".join(reply.iter_raw())


@contextmanager
def announced_upload(site, machine_id, length, route="POST files"):
    """A socket on which a report's headers have been sent, and no reply has been read."""
    site.machine(machine_id)
    method, path = route.split()
    head = (
        f"{method} /Machine/v1/{machine_id}/{path} HTTP/1.1\r\nHost: test\r\n"
        "Expect: 100-continue\r\n"
        f"Authorization: Bearer {site.machine_keys[machine_id]}\r\nContent-Length: {length}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", site.settings["port"]), 60) as connection:
        connection.sendall(head.encode())
        yield connection


@contextmanager
def started_upload(site, machine_id, length, first_part):
    """A socket whose upload the server has admitted, so that no later one can overtake it."""
    with announced_upload(site, machine_id, length) as connection:
        assert next_status(connection) == 100
        connection.sendall(first_part)
        yield connection


def next_status(connection):
    """Reads a reply's head and no further."""
    head = b""
    while not head.endswith(b"\r\n\r\n"):
        byte = connection.recv(1)
        assert byte, f"the connection closed after {head!r}"
        head += byte
    return int(head.split()[1])
