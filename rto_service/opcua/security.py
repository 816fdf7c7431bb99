"""Securing a client: exactly the policy asked for, a server that is known, and no password in clear."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.crypto import security_policies
from cryptography import x509

from rto_service.config.settings import OpcUa
from rto_service.errors import LinkError
from rto_service.opcua.certificates import Malformed, application_uri, fingerprint, parse_chain
from rto_service.opcua.credentials import Credentials
from rto_service.opcua.trust import Trust
from rto_service.text import listing

POLICIES: dict[str, Any] = {
    "none": security_policies.SecurityPolicyNone,
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128Sha256RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256Sha256RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}


class Peer(NamedTuple):
    """Who a server says that it is. Without security, nothing."""

    presented: Sequence[x509.Certificate] = ()  # its own certificate first
    announced_uri: str | None = None


def offer(endpoint: ua.EndpointDescription) -> str:
    """An endpoint's security in the unit file's words."""
    names = {policy.URI: name for name, policy in POLICIES.items()}
    name = names.get(endpoint.SecurityPolicyUri, str(endpoint.SecurityPolicyUri).rpartition("#")[2])
    return name if name == "none" else f"{name} with {endpoint.SecurityMode.name}"


async def secure(client: Client, settings: OpcUa, credentials: Credentials) -> Peer:
    """Set the client up, and say who the server is.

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
        return Peer()
    assert credentials.certificate and credentials.private_key
    server, *_ = presented = chain_of(endpoint, settings.url)
    check_trust(credentials.trust, presented, settings.url)
    mode = ua.MessageSecurityMode[settings.security_mode]
    client.application_uri = application_uri(credentials.certificate) or ""
    client.security_policy = POLICIES[settings.security](
        server, credentials.certificate, credentials.private_key, mode, host_cert_chain=credentials.issuers
    )
    client.uaclient.set_security(client.security_policy)
    if settings.user and credentials.password is not None:
        client.set_user(settings.user)
        client.set_password(credentials.password)
    client.user_certificate, client.user_private_key = credentials.user_certificate, credentials.user_private_key
    return Peer(presented, endpoint.Server.ApplicationUri)


def check_trust(trust: Trust, presented: Sequence[x509.Certificate], url: str) -> None:
    if doubt := trust.doubt(presented):
        raise LinkError(f"The certificate of {url} (SHA-256 {fingerprint(presented[0])}) {doubt}.")


def chain_of(endpoint: ua.EndpointDescription, url: str) -> list[x509.Certificate]:
    try:
        return parse_chain(endpoint.ServerCertificate or b"")
    except Malformed as fault:
        raise LinkError(f"The certificate of {url} {fault}.") from None
