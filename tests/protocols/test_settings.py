import pytest
from hypothesis import given
from hypothesis import strategies as st

import oculab
from analysis.settings import AnalysisSettings
from oculab import OculabError
from oculab.tasks import BUILT_IN
from protocols.rig.settings import Rig
from protocols.settings import table_type
from protocols.tasks.catalogue import BUILTIN

TEXT = 'task = "balls"\nblocks = 4\n[texts]\nwelcome = """Привет\n你好"""\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_windows_editors(tmp_path, encoding, newline):
    (path := tmp_path / "my protocol.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    protocol = oculab.load_protocol(path)
    assert (protocol.blocks, protocol.texts.welcome) == (4, "Привет\n你好")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("blokcs = 2", "Did you mean 'blocks'"),
        ("[balls]\nspeed_px = 2", "Did you mean 'speed_px_s'"),
        ("blocks = true", "blocks: Input should be a valid integer"),
        ("run_s = 1,5", "decimals with a point"),
        ("run_s = inf", "run_s"),
        ("blocks = 1000000", "less than or equal to 100"),
        ('name = "Привет"', "not UTF-8"),
        ('[texts]\nrest = "{rest}"', "means nothing here"),
        ("format = 2", "newer oculab"),
        pytest.param("#" * 1_000_001, "over 1 MB", id="huge"),
    ],
)
def test_mistakes_are_named(tmp_path, content, message):
    (path := tmp_path / "p.toml").write_bytes(f'task = "balls"\n{content}'.encode("cp1251"))
    with pytest.raises(OculabError, match=message):
        oculab.load_protocol(path)


@given(st.binary(max_size=60) | st.text(max_size=40).map(lambda text: f'task="grid"\n{text}'.encode()))
def test_any_file_loads_or_is_refused_in_words(tmp_path, content):
    (path := tmp_path / "p.toml").write_bytes(content)
    try:
        assert oculab.load_protocol(path).task == "grid"
    except OculabError as error:
        assert "p.toml" in str(error) or "task" in str(error)  # noqa: PT017  (Either outcome is right.)


def test_init_writes_the_defaults_and_never_overwrites(tmp_path):
    oculab.init(tmp_path)
    assert all(oculab.load_protocol(tmp_path / f"{task}.toml") == oculab.load_protocol(task) for task in BUILT_IN)
    assert oculab.load_rig(tmp_path / "rig.toml") == Rig()
    assert oculab.load_settings(tmp_path / "settings.toml") == AnalysisSettings()
    with pytest.raises(OculabError, match="overwritten"):
        oculab.init(tmp_path)


def test_every_setting_is_documented():
    models = [Rig, AnalysisSettings, *(parts.protocol for parts in BUILT_IN.values())]
    for model in models:
        for name, field in model.model_fields.items():
            assert field.description, f"{model.__name__}.{name}"
            models += filter(None, [table_type(field.annotation)])
    assert all(oculab.load_protocol(name).runs("1") for name in BUILTIN)
