"""The doorkeeper's program: it answers NATS's auth callout. Each line of its input is JSON, and its end is ours.

The first line holds `Callout`'s arguments. Each later one maps names to new passwords, or to null for a revoked
node, and is answered with an empty line once it holds.
"""

import binascii
import contextlib
import hmac
import json
import os
import socket
import sys
import threading
from base64 import b32encode, urlsafe_b64decode, urlsafe_b64encode
from collections.abc import Mapping
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

USER, ACCOUNT = "doorkeeper", "pulsetrain"
SESSION_TOPICS = "$MQTT.sub.>"
BORROWED_ID = "a node tried to log in under another's client id"
_LOGIN_REQUESTS = "$SYS.REQ.USER.AUTH"
_TO_DROP = "doorkeeper.drop"


def issuer(seed: str) -> str:
    """The public half of the signing key as an account's nkey: a zero, the key and a CRC-16."""
    public = b"\0" + Ed25519PrivateKey.from_private_bytes(bytes.fromhex(seed)).public_key().public_bytes_raw()
    return b32encode(public + binascii.crc_hqx(public, 0).to_bytes(2, "little")).decode()


class Callout:
    def __init__(self, host: str, port: int, password: str, seed: str, logins: dict[str, str]) -> None:
        self._logins = logins
        self._key, self._issuer = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(seed)), issuer(seed)
        self._sending = threading.Lock()
        self._socket = socket.create_connection((host, port))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        login = json.dumps({"user": USER, "pass": password, "verbose": False})
        self._send(f"CONNECT {login}\r\nSUB {_LOGIN_REQUESTS} 1\r\nSUB {_TO_DROP} 2")

    def change(self, passwords: Mapping[str, str | None]) -> None:
        for name, password in passwords.items():
            if password:
                self._logins[name] = password
            else:
                del self._logins[name]
                self._publish("$SYS.REQ.SERVER.PING.CONNZ", json.dumps({"user": name}), _TO_DROP)

    def listen(self) -> None:
        """Until the broker ends."""
        with contextlib.suppress(OSError), self._socket.makefile("rb") as stream:
            for line in stream:
                verb, *words = line.decode().split()
                if verb == "PING":
                    self._send("PONG")
                elif verb == "MSG":  # subject, subscription, perhaps where to reply, length
                    payload = stream.read(int(words[-1]) + 2)[:-2]
                    with contextlib.suppress(ValueError, LookupError):  # one odd log-in must not shut out the rest
                        self._take(words[0], words[2], payload)
        os._exit(1)

    def _take(self, subject: str, reply: str, payload: bytes) -> None:
        if subject == _LOGIN_REQUESTS:
            request = json.loads(urlsafe_b64decode(payload.split(b".")[1] + b"=="))["nats"]
            self._publish(reply, self._answer(request))
        else:
            found = json.loads(payload)
            for client in found["data"]["connections"]:
                self._publish(f"$SYS.REQ.SERVER.{found['server']['id']}.KICK", json.dumps({"cid": client["cid"]}), "_")

    def _answer(self, request: dict[str, Any]) -> str:
        name, password = (request["connect_opts"].get(field, "") for field in ("user", "pass"))
        client_id, right = request["client_info"].get("mqtt_id"), self._logins.get(name)
        if not (right and hmac.compare_digest(password.encode(), right.encode())):
            verdict = {"error": "wrong name or password"}
        elif client_id != name and client_id in self._logins:
            verdict = {"error": f"{BORROWED_ID}: {name} as {client_id}"}
        else:
            rights = {
                "pub": {"allow": [f"pt.{name}.up"]},
                "sub": {"allow": [f"pt.{name}.down", SESSION_TOPICS]},
                "allowed_connection_types": ["MQTT"],
            }
            verdict = {"jwt": self._signed("user", request["user_nkey"], ACCOUNT, rights)}
        return self._signed("authorization_response", request["user_nkey"], request["server_id"]["id"], verdict)

    def _signed(self, kind: str, subject: str, audience: str, content: Mapping[str, Any]) -> str:
        claims = {"iss": self._issuer, "sub": subject, "aud": audience, "nats": {**content, "type": kind, "version": 2}}
        token = b".".join(
            _base64(json.dumps(part).encode()) for part in ({"typ": "JWT", "alg": "ed25519-nkey"}, claims)
        )
        return (token + b"." + _base64(self._key.sign(token))).decode()

    def _publish(self, subject: str, payload: str, reply: str = "") -> None:
        self._send(f"PUB {subject} {reply} {len(payload)}\r\n{payload}")

    def _send(self, line: str) -> None:
        with self._sending:
            self._socket.sendall(line.encode() + b"\r\n")


def _base64(data: bytes) -> bytes:
    return urlsafe_b64encode(data).rstrip(b"=")


def main() -> None:
    callout = Callout(**json.loads(sys.stdin.readline()))
    threading.Thread(target=callout.listen, daemon=True).start()
    for line in sys.stdin:
        callout.change(json.loads(line))
        print(flush=True)


if __name__ == "__main__":
    main()
