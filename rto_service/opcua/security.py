"""Securing a client: exactly the policy asked for, a server that is known, and no password in clear."""

from typing import Any

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509
from cryptography.exceptions import InvalidSignature

from rto_service.config.schema import OpcUa
from rto_service.errors import LinkError
from rto_service.opcua.certificates import application_uri, expiry_warning, fingerprint, in_date, parse_certificate
from rto_service.opcua.credentials import Credentials
from rto_service.text import listing

POLICIES: dict[str, Any] = {
    "none": security_policies.SecurityPolicyNone,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128Sha256RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256Sha256RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}


class CarefulClient(Client):
    async def activate_session(
        self, username: str | None = None, password: str | None = None, certificate: x509.Certificate | None = None
    ) -> ua.ActivateSessionResult:
        """asyncua would only warn. The policy looked at is the one that came over the secured channel."""
        in_clear = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri == POLICIES["none"].URI
        if password and in_clear and self.security_policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise LinkError(
                'The server wants the password in clear, so it was not sent. Set security_mode = "SignAndEncrypt".'
            )
        return await super().activate_session(username, password, certificate)


def offer(endpoint: ua.EndpointDescription) -> str:
    """An endpoint's security in the unit file's words."""
    names = {policy.URI: name for name, policy in POLICIES.items()}
    name = names.get(endpoint.SecurityPolicyUri, str(endpoint.SecurityPolicyUri).rpartition("#")[2])
    return name if name == "none" else f"{name} with {endpoint.SecurityMode.name}"


async def secure(client: Client, settings: OpcUa, credentials: Credentials) -> x509.Certificate | None:
    """Set the client up, and return the server's certificate.

    The list of endpoints comes unsigned. It is only used to explain refusals and to find a certificate to judge: the
    channel then opens only if the server holds that certificate's key.
    """
    endpoints = await client.connect_and_get_server_endpoints()
    wanted = settings.security if settings.security == "none" else f"{settings.security} with {settings.security_mode}"
    endpoint = next((endpoint for endpoint in endpoints if offer(endpoint) == wanted), None)
    if endpoint is None:
        offers = listing(dict.fromkeys(map(offer, endpoints)), 8)
        raise LinkError(
            f"{settings.url} does not offer security {wanted}, only: {offers}. "
            "Use one of those in a unit file's [opcua] table."
        )
    if settings.security == "none":
        return None
    assert credentials.certificate and credentials.private_key
    server = parse_certificate(endpoint.ServerCertificate or b"")
    if doubt := _distrust(server, credentials):
        raise LinkError(f"The certificate of {settings.url} (SHA-256 {fingerprint(server)}) {doubt}.")
    mode = ua.MessageSecurityMode[settings.security_mode]
    client.application_uri = application_uri(credentials.certificate) or ""
    client.security_policy = POLICIES[settings.security](server, credentials.certificate, credentials.private_key, mode)
    client.uaclient.set_security(client.security_policy)
    if settings.user and credentials.password is not None:
        client.set_user(settings.user)
        client.set_password(credentials.password)
    client.user_certificate, client.user_private_key = credentials.user_certificate, credentials.user_private_key
    return server


def _distrust(server: x509.Certificate, credentials: Credentials) -> str | None:
    if (pinned := credentials.server_certificate) and server != pinned:
        return (
            f"is not the one in opcua.server_certificate (SHA-256 {fingerprint(pinned)}). "
            "If the server's was renewed, confirm the new fingerprint with its owner and replace the file"
        )
    if not pinned and server not in credentials.trusted and not any(_issued(server, ca) for ca in credentials.trusted):
        return "is not in opcua.trusted, nor issued by an authority there. Confirm its fingerprint and add it"
    for revoked in credentials.revoked:
        if (
            revoked.issuer == server.issuer
            and revoked.get_revoked_certificate_by_serial_number(server.serial_number) is not None
        ):
            return "has been revoked. Have the server's owner replace it"
    return None if in_date(server) else expiry_warning(server)


def _issued(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
        return authority.extensions.get_extension_for_class(x509.BasicConstraints).value.ca and in_date(authority)
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        return False
