"""As much of Entra as the benchmarks need, with a key whose public half the peers can be given.

It also stands in for DIGIT's egov-user, where every sign-in name has an account.
"""

import base64
import json
import secrets
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from world import Json

DIRECTORY, CLIENT = "5b1f0c7e-3a49-4d82-9c60-7e2d1a8f4b35", "0e8d4a21-6f7b-4c39-b5a0-92c3d71e6f48"
KEY_ID, TOKEN_BYTES = "bench", 1700


def encode(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def with_bad_signature(token: str) -> str:
    return token[:-20] + token[-20:][::-1]


class Entra:
    def __init__(self) -> None:
        self.key = rsa.generate_private_key(65537, 2048)
        self.codes: dict[str, str] = {}
        ThreadingHTTPServer.request_queue_size = 256
        server = ThreadingHTTPServer(("127.0.0.1", 0), self._handler())
        self.url = f"http://127.0.0.1:{server.server_port}"
        self.issuer = f"{self.url}/{DIRECTORY}/v2.0"
        threading.Thread(target=server.serve_forever, daemon=True).start()

    def keys(self) -> Json:
        modulus = encode(self.key.public_key().public_numbers().n.to_bytes(256))
        return {"keys": [{"kty": "RSA", "use": "sig", "kid": KEY_ID, "n": modulus, "e": "AQAB"}]}

    def public_pem(self) -> bytes:
        return self.key.public_key().public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)

    def access_token(self, user: Json) -> str:
        """Each is new. Entra's opaque `aio` claim pads it to the usual size."""
        claims = self._claims(user) | {"azp": CLIENT, "scp": "access_as_user", "aio": ""}
        room = (TOKEN_BYTES - 410) * 3 // 4 - len(json.dumps(claims))
        return self._sign(claims | {"aio": secrets.token_urlsafe(room)[:room]})

    def code(self, user: Json, nonce: str) -> str:
        """What a browser would bring back from signing in."""
        code = secrets.token_urlsafe()
        self.codes[code] = self._sign(self._claims(user) | {"nonce": nonce})
        return code

    def _claims(self, user: Json) -> Json:
        now, oid = int(time.time()), str(user["key"]).partition(":")[2]
        who = {"oid": oid, "sub": oid[::-1], "name": user["name"], "preferred_username": user["email"]}
        times = {"iat": now - 300, "nbf": now - 300, "exp": now + 7200}
        return {"ver": "2.0", "iss": self.issuer, "aud": CLIENT, "tid": DIRECTORY, "groups": user["entraGroups"], **who, **times}

    def _sign(self, claims: Json) -> str:
        header = {"typ": "JWT", "alg": "RS256", "kid": KEY_ID}
        text = ".".join(encode(json.dumps(it).encode()) for it in [header, claims])
        return f"{text}.{encode(self.key.sign(text.encode(), padding.PKCS1v15(), hashes.SHA256()))}"

    def _discovery(self) -> Json:
        endpoints = {name: f"{self.url}/{name}" for name in ["authorization_endpoint", "token_endpoint", "jwks_uri"]}
        supported = {"response_types": ["code"], "subject_types": ["pairwise"], "id_token_signing_alg_values": ["RS256"]}
        return {"issuer": self.issuer, **endpoints, **{f"{name}_supported": it for name, it in supported.items()}}

    def _handler(self) -> type[BaseHTTPRequestHandler]:
        entra = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                self.answer(entra.keys() if self.path == "/jwks_uri" else entra._discovery())

            def do_POST(self) -> None:
                sent = self.rfile.read(int(self.headers["Content-Length"])).decode()
                if self.path == "/user/_search":
                    name = json.loads(sent).get("userName")
                    account = {"id": 1, "uuid": CLIENT, "userName": name, "name": name, "type": "EMPLOYEE", "tenantId": "big", "active": True}
                    self.answer({"user": [account] if name else []})
                else:
                    self.answer({"token_type": "Bearer", "access_token": "unused", "id_token": entra.codes.pop(dict(parse_qsl(sent))["code"])})

            def answer(self, body: Json) -> None:
                self.send_response(200)
                self.send_header("Content-Type", "application/json")
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

            def log_message(self, format: str, *args: object) -> None:
                pass

        return Handler
