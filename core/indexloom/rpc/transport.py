"""What both ends of a connection agree on: limits, metadata keys and TLS."""

import ipaddress
from pathlib import Path

import grpc

from indexloom.errors import InputError
from indexloom.rpc.settings import CallerSettings

MAX_MESSAGE_BYTES = 64 * 1024 * 1024
USER_KEY = "indexloom-user"
RUN_KEY = "indexloom-run-id"

SHARED_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
    # Pings find a peer that vanished under a quiet stream.
    ("grpc.keepalive_time_ms", 20_000),
    ("grpc.keepalive_timeout_ms", 20_000),
    ("grpc.http2.max_pings_without_data", 0),
)


def is_loopback(address: str) -> bool:
    """Whether each HOST:PORT in a list can be reached from this machine alone."""
    hosts = (part.rpartition(":")[0].strip("[] ") for part in address.split(","))
    try:
        return all(host == "localhost" or ipaddress.ip_address(host).is_loopback for host in hosts)
    except ValueError:
        return False


def server_credentials(settings: CallerSettings, mutual: bool) -> grpc.ServerCredentials | None:
    key, chain = _identity(settings)
    if mutual and settings.tls_ca_file is None:
        raise InputError("INDEXLOOM_TLS_MUTUAL needs INDEXLOOM_TLS_CA_FILE, to check clients")
    if key is None or chain is None:
        if uses_tls(settings):
            raise InputError("a service with TLS needs INDEXLOOM_TLS_CERT_FILE and _TLS_KEY_FILE")
        return None
    authority = _read(settings.tls_ca_file) if mutual else None
    return grpc.ssl_server_credentials([(key, chain)], authority, mutual)


def channel_credentials(settings: CallerSettings) -> grpc.ChannelCredentials | None:
    key, chain = _identity(settings)
    if not uses_tls(settings):
        return None
    return grpc.ssl_channel_credentials(_read(settings.tls_ca_file), key, chain)


def uses_tls(settings: CallerSettings) -> bool:
    return bool(settings.tls or settings.tls_ca_file or settings.tls_cert_file)


def _identity(settings: CallerSettings) -> tuple[bytes | None, bytes | None]:
    if (settings.tls_key_file is None) != (settings.tls_cert_file is None):
        raise InputError("set both INDEXLOOM_TLS_CERT_FILE and INDEXLOOM_TLS_KEY_FILE, or neither")
    return _read(settings.tls_key_file), _read(settings.tls_cert_file)


def _read(path: Path | None) -> bytes | None:
    if path is None:
        return None
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if b"-----BEGIN " not in content:
        raise InputError(f"{path} is not a PEM file")
    return content
