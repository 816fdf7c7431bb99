"""How one OPC UA server in front of the DCS behaves. All of it may be changed while it runs."""

import asyncio
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_session import InternalSession, SessionState


@dataclass
class Habits:
    service_level: int = 255
    max_sessions: int = 100
    session_timeout: float | None = None  # the most that it grants, in seconds
    slow: dict[str, float] = field(default_factory=dict)  # tags, and the seconds that any read of them takes
    reload: asyncio.Event = field(default_factory=asyncio.Event)  # set it for an online change
    malformed_certificate: bool = False
    scans_only_subscribed: bool = False  # any other tag reads as waiting for its first value
    refuses_subscriptions: bool = False
    sessions_made: int = 0
    most_sessions: int = 0  # that it has held at once
    on_request: Callable[[bool], None] = lambda writing: None  # before tags are read or written
    _sessions: list[InternalSession] = field(default_factory=list)

    async def end_sessions(self) -> None:
        while self._sessions:
            await self._sessions.pop().close_session()

    def apply(self, server: Server, tags_at: Callable[[ua.NodeId], Iterable[str]]) -> None:
        inner: Any = server.iserver
        sessions, create = self._sessions, inner.create_session
        if self.session_timeout:
            inner.min_session_timeout_ms = inner.max_session_timeout_ms = 1000 * self.session_timeout

        def create_session(*arguments: Any, **options: Any) -> InternalSession:
            sessions[:] = [session for session in sessions if session.state is not SessionState.Closed]
            if len(sessions) >= self.max_sessions:
                raise ServiceError(ua.StatusCodes.BadTooManySessions)
            self.sessions_made += 1
            sessions.append(session := create(*arguments, **options))
            self.most_sessions, read = max(self.most_sessions, len(sessions)), session.read

            async def read_through_gateway(parameters: ua.ReadParameters) -> Any:
                if self.slow:
                    values = [
                        item.NodeId for item in parameters.NodesToRead if item.AttributeId == ua.AttributeIds.Value
                    ]
                    await asyncio.sleep(
                        max([0.0, *(self.slow.get(tag, 0.0) for node in values for tag in tags_at(node))])
                    )
                if session.state is SessionState.Closed:
                    raise ServiceError(ua.StatusCodes.BadSessionClosed)
                return await read(parameters)

            async def refuse(*arguments: Any, **options: Any) -> None:
                raise ServiceError(ua.StatusCodes.BadTooManySubscriptions)

            vars(session)["read"] = read_through_gateway
            vars(session).update({"create_subscription": refuse} if self.refuses_subscriptions else {})
            return sessions[-1]

        inner.create_session = create_session
