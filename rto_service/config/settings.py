"""The tables of settings in a unit file. The estimators declare their own."""

import re
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field

from rto_service.config.expressions import Expression
from rto_service.config.places import Flag
from rto_service.config.secrets import Password, PrivateKey
from rto_service.config.values import (
    Address,
    Balance,
    Duration,
    File,
    Formula,
    Listen,
    Name,
    Node,
    Positive,
    PythonFunction,
    RelativePath,
    Section,
    Share,
    Url,
    Wait,
)
from rto_service.config.variables import (
    GuessOrTable,
)

PER_TIME = re.compile(r"\s*(?:/|\bper )\s*([a-z]+)\s*$", re.IGNORECASE)  # the end of a rate's unit
PERIODS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    **dict.fromkeys(("d", "day"), 86400.0),
    **dict.fromkeys(("a", "y", "yr", "year"), 365 * 86400.0),
}


class OpcUa(Section):
    """The link to the DCS. Needed only to talk to a plant, as are the node keys."""

    url: Url = ""
    """The server's address. The daemon needs it, and `Service` does not."""
    standby_url: Url | None = None
    """The redundant partner, with the same tags. The service changes over when the one in use fails or is degraded."""
    security: Literal["none", "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
    """The security policy. It must be given beside `url`."""
    security_mode: Literal["SignAndEncrypt", "Sign"] = "SignAndEncrypt"
    """Whether messages are encrypted as well as signed."""
    certificate: RelativePath | None = None
    """The client's certificate, from `rto cert create`. Needed with security."""
    private_key: PrivateKey | None = None
    """Its key: a path, `"env:NAME"` or `"credential:NAME"`."""
    private_key_password: Password | None = None
    """For an encrypted key, given like `password`."""
    server_certificate: RelativePath | None = None
    """The one certificate that the server may have. Security needs this or `trusted`."""
    standby_certificate: RelativePath | None = None
    """The same for the partner. Default: `server_certificate`."""
    trusted: RelativePath | None = None
    """A folder of trusted server or authority certificates, with `.crl` revocation lists and a folder `issuers`."""
    user: str | None = None
    """The login name."""
    password: Password | None = None
    """Where the password is kept: `"file:PATH"`, `"env:NAME"` or `"credential:NAME"`."""
    user_certificate: RelativePath | None = None
    """For a login by X.509 certificate instead."""
    user_private_key: PrivateKey | None = None
    """Its key, given like `private_key`."""
    channel_lifetime: Duration = 3600.0
    """How often the channel's keys are renewed. The server may shorten it."""
    sample_period: Duration = 10.0
    """Time between reads of all tags."""
    subscribe: bool = True
    """Keep a subscription beside the polling, for gateways that scan a tag only while it is subscribed."""
    timeout: Duration = 5.0
    """How long the server may take to answer a request."""
    max_nodes_per_request: Annotated[int, Field(ge=1)] = 1000
    """Most tags in one read or write. A lower limit that the server announces is used instead."""
    min_service_level: Annotated[int, Field(ge=0, le=255)] = 2
    """A server with a lower ServiceLevel is no link. 0 means maintenance, 1 no data, and below 200 degraded."""
    stale_after: Duration | None = None
    """No write rests on data older than this. Default: three sample periods, and at least 2 s."""
    read_back_within: Duration | None = None
    """How long a written setpoint may take to show. Default: three sample periods."""
    speed: Node | None = None
    """For simulators only: a tag that says how many times faster than the wall clock the plant runs."""

    @property
    def servers(self) -> list[Self]:
        """This table as it applies to each server of a pair."""
        partner = {"url": self.standby_url, "server_certificate": self.standby_certificate or self.server_certificate}
        return [self, self.model_copy(update=partner)] if self.standby_url else [self]

    @property
    def max_age(self) -> float:
        return self.stale_after or max(3 * self.sample_period, 2.0)

    @property
    def read_back_time(self) -> float:
        return self.read_back_within or 3 * self.sample_period


class Handshake(Section):
    """Tags through which the operator and the DCS keep control. Each is optional."""

    request: Flag | None = None
    """The operator writes 0 for off, 1 for advisory, 2 for closed loop."""
    status: Flag | None = None
    """The service writes the mode in force, with the same codes."""
    heartbeat: Flag | None = None
    """The service counts it up at each sample. The DCS sheds when it stops."""
    accept: Flag | None = None
    """The operator sets it to say that a unit whose measurements have collapsed is running, as `rto accept` does."""


class Model(Section):
    """The steady-state model: `python`, `fmu`, or equations. Without one the service learns from the plant alone."""

    python: PythonFunction | None = None
    """A function, as `file.py:name`. It takes inputs, disturbances and parameters by name and returns the outputs."""
    fmu: File | None = None
    """A Functional Mock-up Unit, which is run to steady state."""
    fmu_names: dict[str, str] = Field(default_factory=dict)
    """A table from this file's names to the FMU's, where they differ."""
    fmu_step: Duration | None = None
    """The FMU's communication step. Default: the longest that it allows, up to a fiftieth of min_wait + window."""
    equations: dict[Name, Formula] = Field(default_factory=dict)
    """A table of outputs and intermediate values, each with its formula, in any order."""
    unknowns: dict[Name, GuessOrTable] = Field(default_factory=dict)
    balances: dict[str, Balance] = Field(default_factory=dict)
    """A table of named equations, `"left = right"`, one for each unknown."""
    timeout: Duration = 60.0
    """How long one call of a function or an FMU may take."""

    @property
    def absolute_paths(self) -> dict[str, str]:
        """The keys that name files, as they would be written in a unit file that lies elsewhere."""
        paths = {"python": self.python and f"{self.python.path}:{self.python.function}", "fmu": self.fmu}
        return {key: str(path) for key, path in paths.items() if path}


class Objective(Section):
    """What to optimise. Give `maximize` or `minimize`."""

    maximize: Formula | None = None
    """An expression to make large."""
    minimize: Formula | None = None
    """An expression to make small."""
    unit: str = ""
    """Shown beside the value."""
    per: Duration | None = None
    """The objective is a rate over this time, for totals and start costs. Default: from a `unit` such as `"$/h"`."""

    @property
    def period(self) -> float | None:
        """The seconds over which it is a rate, if the file tells."""
        found = PER_TIME.search(self.unit.lower())
        return self.per or (PERIODS.get(found[1]) if found else None)

    @property
    def total(self) -> tuple[float, str]:
        """The seconds by which its sum over time is divided, and the unit of the result: `$` for `$/h`."""
        if self.period is None:
            return 3600.0, f"{self.unit or 'units'}·h"
        return self.period, PER_TIME.sub("", self.unit)

    @property
    def expression(self) -> Expression:
        expression = self.maximize or self.minimize
        assert expression is not None
        return expression

    @property
    def text(self) -> str:
        """What is made large."""
        return f"{'+' if self.maximize else '-'}({self.expression.text})"

    @property
    def sign(self) -> float:
        """The factor that turns the objective into a cost."""
        return -1.0 if self.maximize else 1.0


class SteadyState(Section):
    """When the plant counts as steady."""

    window: Duration = 600.0
    """The period that is judged and averaged."""
    min_wait: Wait | None = None
    """Time after a move before a window may start. Cover the dead time and any overshoot. Default: one window."""
    detector: Literal["usual-behaviour", "drift-spread", "cao-rhinehart"] = "usual-behaviour"
    """The test. The last two go by the noise alone, and suit only a quiet plant."""
    ratio_limit: Positive = 2.0
    """For `cao-rhinehart`: the variance ratio below which a signal is steady."""

    @property
    def wait(self) -> float:
        return self.window if self.min_wait is None else self.min_wait

    @property
    def cycle(self) -> float:
        """The shortest time from one move to the next."""
        return self.wait + self.window


class Adaptation(Section):
    """How the model is corrected. The chosen estimator's own settings sit beside these keys."""

    model_config = ConfigDict(extra="allow")

    estimator: str = "gaussian-process"
    """How the plant's slopes are obtained."""
    input_filter: Share | None = None
    """Share of each step that is applied. Default: the estimator's."""
    modifier_filter: Share | None = None
    """Share of each modifier update that is applied. Default: the estimator's."""
    trim: bool = False
    """In closed loop, keep the limits and totals and follow the disturbances by small steps between the iterations.
    Only for the default estimator."""
    timeout: Duration = 600.0
    """How long the daemon lets one iteration's computation run."""


class Safety(Section):
    """When the service gives up closed loop or turns back."""

    max_failures: Annotated[int, Field(ge=1)] = 3
    """This many failed solves in a row, or failed writes in a row, end closed loop."""
    violation_time: Duration | None = None
    """How long a slight violation may last before the alarm and the retreat. A relief move may come after 0.4 of it.
    Default: 2.5 x (min_wait + window)."""
    ramp_time: Duration | None = None
    """A continuous estimator moves an input by at most max_step in this time. Default: min_wait + window."""


class Trial(Section):
    """In closed loop, some blocks of time are run at the baseline, so that the benefit can be measured."""

    share: Annotated[float, Field(gt=0, lt=1)] = 0.2
    """Of the blocks. They are chosen by lot."""
    block: Duration = 12 * 3600.0
    """The length of each. It should be several times what the plant needs to get to the baseline."""


class JournalSettings(Section):
    """What the state directory keeps. Iterations and writes are kept for good."""

    keep_samples: Wait = 7 * 86400.0
    """How much plant time of raw samples is kept."""


class Web(Section):
    """The read-only page. There is none without this table."""

    listen: Listen = Address("127.0.0.1", 8080)
    """Address and port. Any address but loopback needs `password` or `token`."""
    password: Password | None = None
    """For browsers, with any user name. Given like `opcua.password`."""
    token: Password | None = None
    """For programs, as a bearer token. Given the same way."""
    hosts: list[str] = Field(default_factory=list)
    """Further host names under which the page may be asked for, such as a proxy's."""
