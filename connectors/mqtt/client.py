"""paho's client, reading and acknowledging many messages with one system call.

paho makes seven calls for each message. Each gives up Python's lock, which a busy thread is slow to hand back.
"""

import io
import struct
from collections.abc import Iterable

from paho.mqtt.client import PUBACK, Client
from paho.mqtt.enums import MQTTErrorCode

_CHUNK = 65536  # bytes


class BatchingClient(Client):
    _chunk, _unread, _fetched = io.BytesIO(), 0, False

    def acknowledge(self, ids: Iterable[int]) -> None:
        """Of messages at QoS 1."""
        if packets := b"".join(struct.pack("!BBH", PUBACK, 2, mid) for mid in ids):
            self._packet_queue(PUBACK, packets, 0, 1)

    def reconnect(self) -> MQTTErrorCode:
        self._unread = 0
        return super().reconnect()

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """One chunk, so that writes get their turn. All of it, as the socket would not announce the rest again."""
        self._fetched = False
        while (code := super().loop_read(max_packets)) == MQTTErrorCode.MQTT_ERR_SUCCESS and self._unread:
            pass
        return code

    def _sock_recv(self, bufsize: int) -> bytes:
        if not self._unread:
            if self._fetched:
                raise BlockingIOError
            received, self._fetched = super()._sock_recv(_CHUNK), True
            self._chunk, self._unread = io.BytesIO(received), len(received)
        part = self._chunk.read(bufsize)
        self._unread -= len(part)
        return part
