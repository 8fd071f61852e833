import pytest

from harken import InputError
from harken.service.config import load_config
from harken_client import Client
from processes import harken, serving
from support import CLIP, CLIP_TEXT

TOKEN = '[[tokens]]\nname = "app"\nsecret = "0123456789abcdef"\n'
TLS = '[tls]\ncertificate = "c"\nkey = "k"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **flags):
        (tmp_path / "harken.toml").write_text(text, encoding)
        return load_config(tmp_path / "harken.toml", flags)

    return load


def test_flags_overrule_variables_which_overrule_the_file(load, monkeypatch, tmp_path):
    monkeypatch.setenv("HARKEN_LIMITS__STREAMS", "7")
    monkeypatch.setenv("HARKEN_PORT", "2")
    monkeypatch.setenv("HARKEN_TOKENS", '[{"name": "x", "secret": "0123456789abcdef"}]')
    (tmp_path / "mine").mkdir()
    text = 'port = 1\nmodel = "mine"\nrescore = "whisper:mine"\nstore = "data"\n'
    config = load(text + "[limits]\nstreams = 3\nclips = 2\n" + TLS, port=3)
    assert (config.port, config.limits.streams, config.limits.clips) == (3, 7, 2)
    assert (config.tls.key, config.model, config.store) == (
        tmp_path / "k",
        f"{tmp_path}/mine",
        f"{tmp_path}/data",
    )
    assert config.rescore == (f"whisper:{tmp_path}/mine",)
    assert config.tokens[0].name == "x"
    assert "0123456789" not in repr(config)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(load, encoding):
    assert load(TOKEN.replace("\n", "\r\n"), encoding) == load(TOKEN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prot = 1", r"harken\.toml: prot: Extra"),
        ("[limits]\nstreams = 0", r"harken\.toml: limits\.streams: "),
        ("[search]\nbeam = 'wide'", r"search\.beam: "),
        ("port = 1\nport = 2", r"harken\.toml: .*line 2"),
        ("[[tokens]]\nname = 'a'\nsecret = 'short'", r"tokens\.0\.secret: "),
        (TOKEN * 2, "tokens: two have the same secret"),
        ("[wyoming]\nport = 1\ntls = true", r"wyoming\.tls: it needs"),
        ("[tls]\nkey = 'k'", r"tls\.certificate: Field required"),
    ],
)
def test_errors_name_the_key(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_errors_name_the_variable(load, monkeypatch):
    monkeypatch.setenv("HARKEN_LIMITS__IDLE_SECONDS", "soon")
    with pytest.raises(InputError, match=r"^HARKEN_LIMITS__IDLE_SECONDS: "):
        load("")


@pytest.mark.parametrize(
    "host", ["0.0.0.0", "::", "", "192.0.2.1", "example.invalid", "127.example"]
)
@pytest.mark.parametrize("table", ["", "metrics", "wyoming"])
def test_beyond_loopback_needs_credentials_or_the_flag(load, table, host):
    """Only the settings are read: nothing listens."""
    text = (f"[{table}]\nport = 1\n" if table else "") + f"host = '{host}'\n"
    for unguarded in (text, text + TLS, text + TOKEN * (table == "wyoming")):
        with pytest.raises(InputError, match=f"^{table}.?host: .*--allow-unauthenticated"):
            load(unguarded)
    assert load(text, allow_unauthenticated=True)
    assert load(text + TLS + 'client_ca = "ca"')
    assert table == "wyoming" or load(text + TOKEN)


def test_the_command_takes_a_file(tmp_path):
    (tmp_path / "harken.toml").write_text(f"[search]\npreset = 'fast'\n{TOKEN}")
    flags = ["--config", tmp_path / "harken.toml"]
    with (
        serving(*flags, "--metrics-port", 0) as (process, address),
        Client(address, token="0123456789abcdef") as client,
    ):
        assert process.stdout.readline().startswith("Metrics on 127.0.0.1:")
        assert client.transcribe(CLIP).text == CLIP_TEXT
    (tmp_path / "harken.toml").write_text("workers = 0")
    assert "harken.toml: workers: " in harken("serve", *flags, status=1).stderr
