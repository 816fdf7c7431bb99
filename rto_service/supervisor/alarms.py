"""Conditions that are in force, and the events that mark their coming and going."""

from collections.abc import Mapping

from rto_service.records import Event, Level


class Alarms:
    """The alarms and warnings in force, and the events that have yet to be handed on."""

    def __init__(self) -> None:
        self.active: dict[str, Event] = {}
        self._events: list[Event] = []

    def note(self, level: Level, kind: str, text: str) -> None:
        self._events.append(Event(level=level, kind=kind, text=text))

    def set(self, kind: str, subject: str, level: Level, text: str, *, again: bool = False) -> None:
        """A condition that stays is reported once, and again if its level changes or the caller says so."""
        before = self.active.get(key := f"{kind}:{subject}")
        self.active[key] = Event(level=level, kind=kind, text=text)
        if again or before is None or before.level is not level:
            self._events.append(self.active[key])

    def clear(self, kind: str, subject: str, text: str) -> None:
        if self.active.pop(f"{kind}:{subject}", None):
            self.note(Level.INFO, kind, text)

    def keep_only(self, kind: str, level: Level, texts: Mapping[str, str | None], passed: str) -> None:
        """Of this kind, just the subjects with a text are in force. `passed` has `{}` for one that has ended."""
        for subject in dict.fromkeys([*texts, *self.subjects(kind)]):
            if text := texts.get(subject):
                self.set(kind, subject, level, text)
            else:
                self.clear(kind, subject, passed.format(subject))

    def forget(self, kind: str) -> None:
        self.active = {key: event for key, event in self.active.items() if event.kind != kind}

    def subjects(self, kind: str) -> list[str]:
        return [key.partition(":")[2] for key, event in self.active.items() if event.kind == kind]

    def drain(self) -> list[Event]:
        events, self._events = self._events, []
        return events
