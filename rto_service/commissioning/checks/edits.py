"""What the daemon would keep of its learning under this unit file."""

import os
from pathlib import Path

from rto_service.commissioning.checks.findings import Findings
from rto_service.config.schema import UnitConfig
from rto_service.errors import RtoError
from rto_service.journal.database import FILE_NAME
from rto_service.journal.reader import Reader
from rto_service.service.edits import carried_over


def check_edit(config: UnitConfig, state_dir: Path, findings: Findings, *, must_exist: bool) -> None:
    is_hidden = os.path.lexists(state_dir) and not os.access(state_dir, os.X_OK)
    if not (must_exist or is_hidden or os.path.lexists(state_dir / FILE_NAME)):
        return
    try:
        with Reader(state_dir) as reader:
            found = carried_over(reader, config)
    except RtoError as error:
        findings.warnings.append(f"It is not known what this file keeps of what was learnt. {error}")
        return
    untouched = [f"All that was learnt in {state_dir} is kept."] * bool(found.snapshot and not found.lost)
    findings.facts += found.kept or untouched
    findings.warnings += found.lost
    findings.sets_aside = bool(found.lost)
