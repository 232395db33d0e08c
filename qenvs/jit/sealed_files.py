"""Cache files that are whole or count as missing. No fault of the disk reaches the caller."""

import hashlib
import uuid
from contextlib import suppress
from pathlib import Path

_SEAL_BYTES = hashlib.sha256().digest_size


def _seal(path: Path, content: bytes) -> bytes:
    """It covers the name too, so a file cannot stand in for another."""
    return hashlib.sha256(path.name.encode() + content).digest()


def read_sealed(path: Path) -> bytes | None:
    """What `write_sealed` put there, or None if it is missing, unreadable or changed."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    seal, content = stored[:_SEAL_BYTES], stored[_SEAL_BYTES:]
    return content if seal == _seal(path, content) else None


def write_sealed(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that processes need no lock; or leave it as it is."""
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_seal(path, content) + content)
            draft.replace(path)
    finally:
        with suppress(OSError):
            draft.unlink()
