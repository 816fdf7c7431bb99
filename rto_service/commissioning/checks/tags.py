"""The server and every tag."""

import numpy as np

from rto_service.commissioning.checks import misfits
from rto_service.commissioning.checks.analysers import check_analysers
from rto_service.commissioning.checks.findings import Findings
from rto_service.config.schema import UnitConfig
from rto_service.config.settings import OpcUa
from rto_service.config.tags import Tag, tags_of
from rto_service.config.variables import Reading
from rto_service.errors import LinkError
from rto_service.opcua.credentials import read_credentials
from rto_service.opcua.link import Link
from rto_service.opcua.server import connect
from rto_service.opcua.session import HEALTHY
from rto_service.records import Sample
from rto_service.supervisor.validation.equipment import EquipmentStatus
from rto_service.supervisor.validation.screening import TagScreen
from rto_service.text import number


def check_credentials(config: UnitConfig, findings: Findings, *, secrets: bool) -> bool:
    """Away from the plant the secrets need not be at hand, so without `secrets` their absence is only a warning."""
    credentials = read_credentials(config.link)
    for mistake in credentials.mistakes:
        excused = not secrets and mistake.key.endswith(("password", "private_key"))
        (findings.warnings if excused else findings.problems).append(str(mistake))
        findings.bad_file |= not excused
    findings.warnings += [warning for _, warning in credentials.warnings() if warning]
    return not credentials.mistakes


async def check_tags(config: UnitConfig, findings: Findings) -> dict[str, float]:
    """On each server of a pair. Returns the good values."""
    first, *partner = config.link.servers
    values = await _check_server(config, first, findings)
    for settings in partner:
        own = Findings()
        theirs = await _check_server(config, settings, own)
        findings.facts += own.facts
        findings.problems += [f"On the standby: {text}" for text in own.problems if text not in findings.problems]
        findings.warnings += [f"On the standby: {text}" for text in own.warnings if text not in findings.warnings]
        for name, spec in config.inputs.items():
            if name in values and name in theirs and abs(values[name] - theirs[name]) > spec.following:
                findings.problems.append(
                    f"inputs.{name} reads {number(values[name], 6)} on one server and {number(theirs[name], 6)} on "
                    "the other. Check that opcua.standby_url is the partner of the same unit."
                )
        values = values or theirs
    return values


async def _check_server(config: UnitConfig, settings: OpcUa, findings: Findings) -> dict[str, float]:
    try:
        async with connect(settings) as session:
            link = Link(session, tags := tags_of(config))
            values, faults = await link.read_thoroughly()
            kinds, warnings = await link.source_types() | link.types, await session.warnings()
            warnings |= {"The subscription": link.subscription.warning}
            ages = await link.ages()
    except LinkError as error:
        findings.problems.append(f"No tag could be checked: {error}")
        return {}
    readings: dict[str, Reading] = {**config.measurements, **config.prices}
    faults |= TagScreen(readings, 1.0).faults(0.0, np.array([values.get(name, np.nan) for name in readings]))
    findings.warnings += [warning for warning in warnings.values() if warning and warning not in findings.warnings]
    if session.level < HEALTHY:
        findings.warnings.append(f"{settings.url} says that it is degraded (ServiceLevel {session.level}).")
    before = len(findings.problems)
    idle = EquipmentStatus(config, []).read(Sample(0.0, values, faults)).idle
    for tag in (tag for tag in tags if tag.name.partition(".")[0] not in idle or _is_missing(faults.get(tag.name, ""))):
        unset = tag.written and tag.name in link.types and tag.name not in config.inputs  # it need not have a value yet
        if (fault := None if unset else faults.get(tag.name)) is not None:
            findings.problems.append(_with_remedy(tag, fault))
        if (fault := link.unwritable.get(tag.name)) and (tag.name not in faults or tag.target != tag.place):
            findings.problems.append(f"{tag.key} {fault}, so it cannot be written. Correct the tag or its rights.")
        findings.problems += misfits.problems(config, tag, kinds.get(tag.name), values.get(tag.name))
    for name in config.inputs:
        findings.warnings += misfits.warnings(config, name, kinds, values)
    if settings is config.link:
        await check_analysers(config, values, ages, findings)
    findings.facts.append(
        f"{settings.url} answers. Of {len(tags)} tags, {len(findings.problems) - before} have a problem."
    )
    return {name: value for name, value in values.items() if name not in faults}


def _is_missing(fault: str) -> bool:
    return "is not on the server" in fault or "which the server does not have" in fault


def _with_remedy(tag: Tag, fault: str) -> str:
    shown_elsewhere = tag.target not in (None, tag.place)
    key = tag.key.removesuffix("node") + "read_back" if shown_elsewhere else tag.key
    if _is_missing(fault):
        remedy = " Find its node id with `rto browse`."
    elif "BadNotReadable" in fault and tag.written and not shown_elsewhere:
        remedy = " If another tag shows this setpoint, give that as read_back."
    elif "no measurement" in fault:
        remedy = " Check the instrument. To use such values all the same, set accept_uncertain = true."
    else:
        remedy = "" if ". " in fault else " Check the tag on the DCS."
    return f"{key} {fault}{'' if fault.endswith('?') else '.'}{remedy}"
