import socket

from paho.mqtt.enums import CallbackAPIVersion

from connectors.mqtt.client import BatchingClient

CONNACK, MESSAGE = b"\x20\2\0\0", b"\x30\x64\0\1t" + b"x" * 97


def test_a_backlog_is_read_whole_and_leaves_turns_for_acknowledging():
    client, seen = BatchingClient(CallbackAPIVersion.VERSION2, manual_ack=True), []
    client.on_message = lambda *given: seen.append(given[-1].payload)
    with socket.create_server(("127.0.0.1", 0)) as server:
        client.connect(*server.getsockname())
        with server.accept()[0] as broker:
            broker.settimeout(10)
            broker.recv(100)
            broker.sendall(CONNACK + MESSAGE * 700)
            client.loop(1)
            assert 0 < len(seen) < 700
            client.acknowledge([1, 258])
            assert broker.recv(100) == b"\x40\2\0\1\x40\2\1\2"
            for _ in range(5):
                client.loop(0.05)
            assert seen == [b"x" * 97] * 700
            client.disconnect()
