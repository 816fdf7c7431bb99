"""A session's certificates, judged again for as long as it stands: OPC UA Part 4, 6.1.7."""

from datetime import UTC, datetime

from rto_service.config.settings import OpcUa
from rto_service.errors import LinkError
from rto_service.opcua.certificates import expiry_warning, in_date
from rto_service.opcua.credentials import Credentials, read_credentials
from rto_service.opcua.security import Peer, check_trust


class CertificateWatch:
    """Ends a session that could not be opened again, so that this shows at once and not at the next reconnection."""

    def __init__(self, settings: OpcUa, credentials: Credentials, peer: Peer, renewal: str | None) -> None:
        """`renewal` is the warning that a renewed certificate is not in use."""
        self._settings, self._credentials, self._peer, self._renewal = settings, credentials, peer, renewal
        own = {"client": credentials.certificate, "user": credentials.user_certificate} if peer.presented else {}
        # One that had expired before, and that the server has taken all the same, is left to the server.
        self._own = {owner: one for owner, one in own.items() if one and in_date(one)}
        trust = credentials.trust
        involved = [*self._own.values(), *peer.presented, *trust.trusted, *trust.issuers] if peer.presented else []
        self._expiries = sorted(one.not_valid_after_utc for one in involved if in_date(one))

    def check(self) -> None:
        """Cheap enough for every read. Raises `LinkError`."""
        if self._expiries and self._expiries[0] < datetime.now(UTC):
            self._expiries.pop(0)
            self.warnings()

    def warnings(self) -> dict[str, str | None]:
        """By subject, with the trusted certificates and revocation lists as they are now. Raises `LinkError`."""
        credentials, (presented, announced_uri), url = self._credentials, self._peer, self._settings.url
        cautions = ""
        if presented:
            for owner, certificate in self._own.items():
                if not in_date(certificate):
                    raise LinkError(f"The {owner}'s certificate {expiry_warning(certificate)}.")
            # A new pin may be there ahead of the server's change, and a file that cannot be read revokes nothing.
            now = read_credentials(self._settings)
            trust = credentials.trust if now.mistakes or credentials.trust.pinned else now.trust
            check_trust(trust, presented, url)
            cautions = " ".join(
                f"The server's certificate {one}." for one in trust.cautions(presented, url, announced_uri)
            )
        found = {
            f"The {owner}'s certificate": text for owner, text in credentials.warnings(next(iter(presented), None))
        }
        return found | {"Trust in the server": cautions or None, "The renewed certificate": self._renewal}
