"""TensorBoard's event format, as far as scalar curves need it.

tensorboardX, which the tests read these files with, imports PyTorch wherever that is installed.
That would add seconds to the start of every JAX run.
"""

from __future__ import annotations

import struct
from collections.abc import Mapping

# Protocol buffer wire types.
_VARINT, _DOUBLE, _BYTES, _FLOAT = 0, 1, 2, 5
_FLOAT32_MAX = 3.4028234e38
_CRC32C_POLYNOMIAL = 0x82F63B78


def opening(time: float) -> bytes:
    """Returns a file's first records. They tell a running TensorBoard to forget earlier steps."""
    file_version = _nested(3, b"brain.Event:2")
    session_start = _nested(7, _field(1, _VARINT, _varint(1)))
    return _event(time, 0, file_version) + _event(time, 0, session_start)


def scalars(time: float, step: int, values: Mapping[str, float]) -> bytes:
    """Returns the record that adds a point to each named curve."""
    summary = b"".join(
        _nested(1, _nested(1, tag.encode()) + _field(2, _FLOAT, _float32(value)))
        for tag, value in values.items()
    )
    return _event(time, step, _nested(5, summary))


def _event(time: float, step: int, content: bytes) -> bytes:
    """Returns an `Event` message in a TFRecord: its length, then itself, each with a checksum."""
    event = (
        _field(1, _DOUBLE, struct.pack("<d", time)) + _field(2, _VARINT, _varint(step)) + content
    )
    return b"".join(part + _checksum(part) for part in (struct.pack("<Q", len(event)), event))


def _field(number: int, wire_type: int, content: bytes) -> bytes:
    return _varint(number << 3 | wire_type) + content


def _nested(number: int, content: bytes) -> bytes:
    return _field(number, _BYTES, _varint(len(content)) + content)


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _float32(value: float) -> bytes:
    return struct.pack("<f", max(-_FLOAT32_MAX, min(value, _FLOAT32_MAX)))


def _checksum(data: bytes) -> bytes:
    """Returns TFRecord's masked CRC-32C."""
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ _CRC32C_POLYNOMIAL * (crc & 1)
    crc ^= 0xFFFFFFFF
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)
