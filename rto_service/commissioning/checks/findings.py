"""What a check has to say."""

from dataclasses import dataclass, field


@dataclass
class Findings:
    facts: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    sets_aside: bool = False  # some of what was learnt under the file before
    bad_file: bool = False
