"""Log in to an OPC UA server: signed and encrypted with certificates, and never with a password in the clear."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies, uacrypto
from cryptography import x509

_PLAIN = "the server asks for the password unencrypted"


@dataclass(frozen=True)
class Access:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    cert_file: str | None = None
    key_file: str | None = None
    server_cert_file: str | None = None
    policy: str = "Basic256Sha256"
    plain_password: bool = False


class _DiscreetClient(Client):
    """Without an encrypted channel, the server says whether the password is encrypted by itself."""

    def _add_user_auth(self, params: Any, *login: Any) -> None:
        super()._add_user_auth(params, *login)
        token = params.UserIdentityToken
        encrypted = self.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        if token.Password and not (token.EncryptionAlgorithm or encrypted):
            raise PermissionError(_PLAIN)


async def connected(access: Access, timeout: float, watchdog: float) -> Client:
    client = (Client if access.plain_password else _DiscreetClient)(access.url, timeout, watchdog_intervall=watchdog)
    client.name = client.description = "Twin"
    client.session_timeout = 60_000  # ms; a PLC has few sessions, and a crash leaves one behind
    if access.username:
        client.set_user(access.username)
        client.set_password(access.password or "")
    if access.cert_file and access.key_file and access.server_cert_file:
        own, key, server = map(_pem_or_der, (access.cert_file, access.key_file, access.server_cert_file))
        certificate = await uacrypto.load_certificate(own.path_or_content, own.extension)
        names = (x.value for x in certificate.extensions if isinstance(x.value, x509.SubjectAlternativeName))
        uris = [x for some in names for x in some.get_values_for_type(x509.UniformResourceIdentifier)]
        if not uris:
            raise ValueError("the certificate in cert_file has no URI as its subjectAltName")
        client.application_uri = uris[0]
        policy = getattr(security_policies, f"SecurityPolicy{access.policy}")
        await client.set_security(policy, own, key, server_certificate=server)
    await client.connect()
    return client


def remedy_for(access: Access, error: Exception) -> str:
    cause = str(error) or type(error).__name__
    if cause == _PLAIN:
        return "Give certificates. Or, on a network that you trust, add plain_password = true under [opcua]."
    if re.search("Identity|UserAccess|UserSignature", cause):
        return "Check the username and password."
    secured = access.cert_file and not isinstance(error, ConnectionRefusedError)
    if secured or re.search("(?i)certificate|security|endpoint|signature|key", cause):
        return "Check server_cert_file and the policy, and that the server trusts cert_file."
    return "Check the url, and that the server runs."


def _pem_or_der(path: str) -> uacrypto.CertProperties:
    content = Path(path).read_bytes()
    return uacrypto.CertProperties(content, "pem" if b"-----BEGIN" in content else "der")
