"""A stopped stack's folder as one small file, which names no machine and does not age."""

import io
import re
import socket
import sys
import tarfile
import time
from pathlib import Path

# Logs name paths. Valkey's configuration holds a password, and each start writes it anew.
_LEFT_OUT = ("*.log", "valkey.conf")
_JOURNALS = "home/redis/appendonlydir/*.aof"
_DAY_MS = 24 * 3600 * 1000


def pack(folder, archive):
    """Every member is dated at the moment of packing, which `unpack` needs."""
    host, packed = socket.gethostname().encode(), int(time.time())
    with tarfile.open(archive, "w:xz") as tar:
        for file in sorted([folder / "backup.db", *folder.glob("home/**/*")]):
            if file.is_dir() or any(map(file.match, _LEFT_OUT)):
                continue
            content = file.read_bytes()
            if file.match(_JOURNALS):
                # Celery signs messages with the host. The journal counts bytes: keep the length.
                content = content.replace(b'@%s"' % host, b'@%s"' % (b"x" * len(host)))
            for path in (folder, Path.cwd(), sys.prefix):
                assert str(path).encode() not in content, f"{file.name} names {path}"
            member = tarfile.TarInfo(file.relative_to(folder).as_posix())
            member.size, member.mtime = len(content), packed
            tar.addfile(member, io.BytesIO(content))


def unpack(archive, folder):
    """Give the folder back as if its stack had stopped a moment ago.

    Valkey's expiries and stream positions are real times, which no driven clock reaches, so its
    keys would lapse within days. The journal has them as milliseconds in text, and they are moved.
    """
    with tarfile.open(archive) as tar:
        tar.extractall(folder, filter="data")
        then, now = int(tar.getmembers()[0].mtime * 1000), int(time.time() * 1000)

    def move(match):
        is_time = then - _DAY_MS < int(match[0]) < then + 366 * _DAY_MS
        return b"%d" % (int(match[0]) + now - then) if is_time else match[0]

    for journal in folder.glob(_JOURNALS):
        journal.write_bytes(re.sub(rb"(?<![\d.])\d{13}(?!\d)", move, journal.read_bytes()))
