"""The address at which this package's servers listen, which only this machine can reach."""

import socket

from bispectral._support.errors import InputError

LOOPBACK = "127.0.0.1"


def bound_socket(port: int) -> socket.socket:
    """Return a socket on this port of the loopback; raise `InputError` if the port cannot be had."""
    bound = socket.socket()
    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # a port that was just closed counts as free
    try:
        bound.bind((LOOPBACK, port))
    except OSError as error:
        bound.close()
        raise InputError(f"Cannot use port {port} ({error.strerror}); choose another with --port.") from None
    return bound
