"""asyncua's failures, in words that name the cause and the remedy."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from asyncua import ua

from rto_service.errors import LinkError

_DISTRUSTED = "Have the server trust the client's certificate"
_REMEDIES = {
    "BadUserAccessDenied": "Check the login, and its rights on the server",
    "BadIdentityTokenRejected": "Check that the server takes this kind of login",
    "BadIdentityTokenInvalid": "Check that the server takes this kind of login",
    "BadCertificateUntrusted": _DISTRUSTED,
    "BadSecurityChecksFailed": _DISTRUSTED,
    "BadTooManySessions": "Close other clients, or wait for their sessions to time out",
    "BadTooManyOperations": "Lower opcua.max_nodes_per_request",
}


class RequestFailed(LinkError):
    """One request was refused, or not answered in time. The connection may still be sound."""

    def __init__(self, text: str, status: str = "BadTimeout") -> None:
        super().__init__(text)
        self.status = status


class UnderMaintenance(LinkError):
    """The server's ServiceLevel is 0, which asks its clients to stay away."""

    def __init__(self, text: str, back_in: float | None) -> None:
        """`back_in` are the seconds until its EstimatedReturnTime, if it states one."""
        super().__init__(text)
        self.back_in = back_in


def silence_libraries() -> None:
    """asyncua logs, with tracebacks, the same failures that it raises and that the service explains."""
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


@contextmanager
def as_link_error(url: str) -> Iterator[None]:
    """asyncua's failures come in many types, some without text."""
    try:
        yield
    except LinkError:
        raise
    except ConnectionRefusedError:
        raise LinkError(f"{url} refuses the connection. Check the address, and that the server runs.") from None
    except TimeoutError:
        raise RequestFailed(f"{url} did not answer in time. Check the network, or raise opcua.timeout.") from None
    except ua.UaStatusCodeError as error:
        status = ua.StatusCode(ua.UInt32(error.code or 0)).name
        remedy = _REMEDIES.get(status, "See the log of the server")
        raise RequestFailed(f"{url} answers {status}. {remedy}.", status) from None
    except asyncio.CancelledError:
        if (task := asyncio.current_task()) and task.cancelling():
            raise
        raise LinkError(f"{url} closed the connection.") from None  # asyncua cancels requests that were under way
    except Exception as error:
        cause = error.__cause__ if isinstance(error.__cause__, TimeoutError) else error
        raise LinkError(
            f"{url} failed with {type(cause).__name__}: {str(cause).rstrip('.') or 'no details'}."
        ) from None
