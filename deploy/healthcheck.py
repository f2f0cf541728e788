"""Exits with 0 when the server in this container is ready, whether or not it speaks TLS."""

import os
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection

TIMEOUT_SECONDS = 7


def main() -> int:
    port = int(os.environ.get("STANFORD_PORT") or 8000)
    # The certificate names the public host. Nothing secret is sent, and only to loopback.
    unchecked = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    unchecked.check_hostname = False
    unchecked.verify_mode = ssl.CERT_NONE
    for connection in (
        HTTPConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS),
        HTTPSConnection("127.0.0.1", port, timeout=TIMEOUT_SECONDS, context=unchecked),
    ):
        try:
            connection.request("GET", "/readyz")
            status = connection.getresponse().status
        except (OSError, HTTPException):
            continue
        print(f"/readyz answered {status}")
        return 0 if status == 200 else 1
    print(f"Nothing answers on port {port}")
    return 1


if __name__ == "__main__":
    sys.exit(main())
