"""Every policy and kind of login, against the simulator's requirements, over a real socket."""

import asyncio
import os
import shutil
from datetime import timedelta
from types import SimpleNamespace

import asyncua
import pytest
from asyncua import Client, ua
from cryptography.hazmat.primitives import serialization
from rigs.processes import daemon, point_at, rto
from rigs.small_unit import plant_for, write_unit

from plant_sims.dcs.control import Dcs
from plant_sims.dcs.security import Security
from plant_sims.dcs.server import serving
from rto_service import ConfigError, load_config
from rto_service.errors import LinkError
from rto_service.opcua import certificates
from rto_service.opcua.credentials import read_credentials
from rto_service.opcua.server import Server, connect

PASSWORD = "correct horse"
KEYS = {
    "security": "Basic256Sha256",
    "certificate": "client.der",
    "private_key": "client.key",
    "server_certificate": "pki/server.der",
    "user": "rto",
    "password": "file:password",
}


def secured(folder, url="opc.tcp://127.0.0.1:1", **changes):
    lines = "\n".join(f'{key} = "{value}"' for key, value in (KEYS | changes).items() if value)
    point_at(unit := write_unit(folder, ('security = "none"', lines)), url)
    return unit


@pytest.fixture
async def url(tmp_path):
    for name in ("client", "operator", "stranger"):
        certificates.create(tmp_path, name)
    (tmp_path / "password").write_text(PASSWORD + "\r\n", encoding="utf-8-sig")
    dcs = Dcs(plant_for(write_unit(tmp_path)), speed=1000.0)
    async with serving(dcs, security=Security(tmp_path / "pki", "rto", PASSWORD)) as url:
        shutil.copy(tmp_path / "client.der", tmp_path / "pki/trusted")
        shutil.copy(tmp_path / "operator.der", tmp_path / "pki/users")
        yield url


async def namespaces(unit):
    async with connect(load_config(unit).link) as session:
        return session.namespaces


async def test_every_policy_mode_and_login(tmp_path, url, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    monkeypatch.setenv("RTO_PASSWORD", PASSWORD)
    policies = "Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"
    for changes in (
        *({"security": policy, "security_mode": mode} for policy in policies for mode in ("Sign", "SignAndEncrypt")),
        {"password": "env:RTO_PASSWORD"},
        {"password": "credential:password", "private_key": "credential:client.key"},
        {"server_certificate": None, "trusted": "pki"},
        {"user": None, "password": None, "user_certificate": "operator.der", "user_private_key": "operator.key"},
    ):
        assert "urn:test" in await namespaces(secured(tmp_path, url, **changes)), changes


async def test_what_must_be_refused_is_explained(tmp_path, url):
    (tmp_path / "wrong").write_text("wrong")
    stranger = {"user": None, "password": None, "user_certificate": "stranger.der", "user_private_key": "stranger.key"}
    for changes, text in (
        (dict.fromkeys(KEYS) | {"security": "none"}, "does not offer security none, only: Basic256Sha256 with Sign"),
        ({"server_certificate": "stranger.der"}, "is not the one in opcua.server_certificate"),
        ({"server_certificate": None, "trusted": "pki/users"}, "is not in opcua.trusted"),
        ({"certificate": "stranger.der", "private_key": "stranger.key"}, "Have the server trust the client's"),
        ({"password": "file:wrong"}, "BadUserAccessDenied. Check the login"),
        ({"user": None, "password": None}, "takes this kind of login"),
        (stranger, "BadUserAccessDenied"),
    ):
        with pytest.raises(LinkError, match=text):
            await namespaces(secured(tmp_path, url, **changes))


@pytest.mark.slow
async def test_the_simulator_serves_nothing_over_an_unsecured_channel(url):
    client = Client(url)
    await client.connect_socket()
    try:
        await client.send_hello()
        await client.open_secure_channel()
        await client.uaclient.create_session(ua.CreateSessionParameters())
        with pytest.raises(ua.uaerrors.BadSessionNotActivated):
            await client.nodes.namespace_array.read_value()
        with pytest.raises(ua.uaerrors.BadCertificateUntrusted):
            await client.uaclient.activate_session(ua.ActivateSessionParameters())
    finally:
        client.disconnect_socket()


async def test_there_is_no_downgrade_and_no_password_in_clear(tmp_path):
    certificates.create(tmp_path, "client")
    (tmp_path / "password").write_text(PASSWORD)
    logins = []
    server = asyncua.Server()
    await server.init()
    server.set_endpoint("opc.tcp://127.0.0.1:0")
    await Security(tmp_path / "pki").apply(server)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity, ua.SecurityPolicyType.Basic256Sha256_Sign])
    server.set_identity_tokens([ua.UserNameIdentityToken])
    server.iserver.decrypt_user_token = lambda *given: logins.append(given)
    shutil.copy(tmp_path / "client.der", tmp_path / "pki/trusted")
    async with server:
        for endpoint in server.iserver.endpoints:
            endpoint.UserIdentityTokens[0].SecurityPolicyUri = "http://opcfoundation.org/UA/SecurityPolicy#None"
        url = f"opc.tcp://127.0.0.1:{server.bserver.port}"
        with pytest.raises(LinkError, match="does not offer security Basic256Sha256 with SignAndEncrypt"):
            await namespaces(secured(tmp_path, url))
        with pytest.raises(LinkError, match="wants the password in clear"):
            await namespaces(secured(tmp_path, url, security_mode="Sign"))
    assert logins == []


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"server_certificate": None}, "needs one of server_certificate and trusted"),
        ({"password": PASSWORD}, "must say where the secret is kept"),
        ({"private_key": None}, "opcua.private_key is missing"),
        ({"security": "none"}, "a login could be stolen"),
        ({"security": "Basic128Rsa15"}, "not a known choice"),
    ],
)
def test_an_unsafe_file_is_refused_without_repeating_a_secret(tmp_path, changes, text):
    with pytest.raises(ConfigError, match=text) as caught:
        load_config(secured(tmp_path, **changes))
    assert PASSWORD not in str(caught.value)


def test_all_unreadable_credentials_are_reported_together(tmp_path):
    for name in ("client", "other"):
        certificates.create(tmp_path, name)
    link = load_config(secured(tmp_path, private_key="other.key", password="env:NOT_SET_ANYWHERE")).link
    assert {key for key, _ in read_credentials(link).mistakes} == {
        "opcua.password",
        "opcua.private_key",
        "opcua.server_certificate",
    }


@pytest.mark.slow
async def test_the_daemon_warns_of_expiry_and_keeps_its_secrets(tmp_path, url):
    made = await asyncio.to_thread(rto, "cert", "create", tmp_path, "--name", "short", "--days", 10)
    shutil.copy(tmp_path / "short.der", tmp_path / "pki/trusted")
    key = serialization.load_pem_private_key((tmp_path / "short.key").read_bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
    (tmp_path / "locked.key").write_bytes(
        key.private_bytes(*form, serialization.BestAvailableEncryption(PASSWORD.encode()))
    )
    keys = {"certificate": "short.der", "private_key": "locked.key", "private_key_password": "env:SECRET"}
    unit = secured(tmp_path, url, password="env:SECRET", **keys)
    with (tmp_path / "model.py").open("a") as model:
        model.write("import os\nprint(os.environ.get('SECRET'))\n")
    async with daemon(
        unit, "--mode", "closed-loop", "--iterations", 2, env=os.environ | {"SECRET": PASSWORD}
    ) as service:
        assert await service.exit_status() == 0, service.log
    assert "The client's certificate expires on" in service.log
    assert not any(
        PASSWORD.encode() in path.read_bytes() for path in (*service.state.iterdir(), tmp_path / "daemon.log")
    )
    assert (tmp_path / "short.key").stat().st_mode & 0o777 == 0o600
    assert certificates.fingerprint(certificates.read_certificate(tmp_path / "short.der")) in made.stdout


async def test_cert_never_overwrites_and_fetches_the_servers(tmp_path, url):
    before = (tmp_path / "client.key").read_bytes()
    assert (await asyncio.to_thread(rto, "cert", "create", tmp_path)).returncode == 1
    assert (tmp_path / "client.key").read_bytes() == before
    shown = await asyncio.to_thread(rto, "cert", "show", url, "--save", tmp_path / "pin.der")
    assert "Aes256Sha256RsaPss with SignAndEncrypt" in shown.stdout
    assert (tmp_path / "pin.der").read_bytes() == (tmp_path / "pki/server.der").read_bytes()


@pytest.mark.slow
async def test_check_reads_credentials_from_beside_the_unit_file(tmp_path, url):
    unit = secured(tmp_path, url, password="credential:password", private_key="credential:client.key")
    assert (await asyncio.to_thread(rto, "check", unit)).returncode == 0
    (tmp_path / "password").unlink()
    missing = await asyncio.to_thread(rto, "check", unit)
    assert missing.returncode == 78 and f"keep it as {tmp_path / 'password'}" in missing.stderr


@pytest.mark.slow
async def test_a_renewed_certificate_does_not_break_the_next_connection(tmp_path, url, monkeypatch):
    shutil.copytree(tmp_path, held := tmp_path / "credentials")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(held))
    with_credential = Server(load_config(secured(tmp_path, url, private_key="credential:client.key")).link)
    with_file = Server(load_config(secured(tmp_path, url)).link)
    for suffix in (".der", ".key"):
        shutil.copy(tmp_path / f"stranger{suffix}", tmp_path / f"client{suffix}")

    async def warning(server):
        async with server.connect() as session:
            return (await session.warnings())["The renewed certificate"]

    assert "restart the service" in await warning(with_credential)
    with pytest.raises(LinkError, match="trust the client's"):
        await warning(with_file)
    assert "earlier certificate" in await warning(with_file)
    shutil.copy(tmp_path / "stranger.der", tmp_path / "pki/trusted")
    assert await warning(with_file) is None


@pytest.mark.mostly_slow
@pytest.mark.parametrize("first_to_expire", ["client", "server"])
async def test_a_standing_session_warns_of_an_expiry_and_ends_with_it(tmp_path, url, monkeypatch, first_to_expire):
    certificate = certificates.read_chain(tmp_path / "pki/server.der")[0]
    own = certificates.create(tmp_path, "own", days=100 if first_to_expire == "client" else 9999)
    shutil.copy(tmp_path / "own.der", tmp_path / "pki/trusted")
    end = (own if first_to_expire == "client" else certificate).not_valid_after_utc

    def let_it_be(days_before):
        later = SimpleNamespace(now=lambda zone: end - timedelta(days=days_before))
        for module in ("certificates", "standing"):
            monkeypatch.setattr(f"rto_service.opcua.{module}.datetime", later)

    async with connect(
        load_config(secured(tmp_path, url, certificate="own.der", private_key="own.key")).link
    ) as session:
        assert (await session.warnings())[f"The {first_to_expire}'s certificate"] is None
        let_it_be(29)
        assert "expires on" in (await session.warnings())[f"The {first_to_expire}'s certificate"]
        assert await session.read_running([]) == []
        let_it_be(-0.001)
        with pytest.raises(LinkError, match="expired on"):
            await session.read_running([])
