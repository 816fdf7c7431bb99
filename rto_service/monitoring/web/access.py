"""Who may see the page."""

import base64
import hmac
import ipaddress
import socket
from urllib.parse import urlsplit

from rto_service.config.settings import Web
from rto_service.errors import Mistake


class Access:
    def __init__(self, settings: Web) -> None:
        self._local = settings.listen.loopback
        self._names = {"localhost", settings.listen.host.lower(), *(name.lower() for name in settings.hosts)}
        self._names |= set() if self._local else {socket.gethostname().lower()}
        self._secrets: dict[str, bytes] = {}
        self.mistakes: list[Mistake] = []
        for key, scheme, secret in (("password", "basic", settings.password), ("token", "bearer", settings.token)):
            try:
                if secret:
                    self._secrets[scheme] = secret.text().encode()
                    if not self._secrets[scheme]:
                        raise ValueError("is empty. Put a secret there.")
            except ValueError as error:
                self.mistakes.append(Mistake(f"web.{key}", str(error)))

    def knows_host(self, header: str) -> bool:
        """An unknown name may be another site's, pointed at this address so that its scripts can read the page."""
        try:
            host = urlsplit(f"//{header}").hostname or ""
            return host in self._names or ipaddress.ip_address(host).is_loopback or not self._local
        except ValueError:
            return False

    def admits(self, authorization: str) -> bool:
        """HTTP Basic with any user name, or a bearer token."""
        scheme, _, given = authorization.partition(" ")
        try:
            offered = base64.b64decode(given).partition(b":")[2] if scheme.lower() == "basic" else given.encode()
        except ValueError:
            return not self._secrets
        secret = self._secrets.get(scheme.lower())
        return not self._secrets or (secret is not None and hmac.compare_digest(offered, secret))
