import pytest

from stream_bandit.errors import UserError
from stream_bandit.model.features import Range
from stream_bandit.settings import load_settings

FILE = """
catalog = "messages.csv"
abandonment_cost = 5
response_window = "1h30m"
policy = "ucb"
seed = 1

[features]
tenure_days = { min = 0, max = 3650 }
plan = ["free", 2.0, true]

[topics]
dead-letters = "rejects"

[kafka]
"bootstrap.servers" = "file:9092"
sasl.password = "hunter2"
"enable.idempotence" = true
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **flags):
        (tmp_path / "s.toml").write_text(text, encoding)
        return load_settings(tmp_path / "s.toml", **flags)

    return load


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_as_written(load, tmp_path, encoding):
    settings = load(FILE, encoding)
    assert settings.catalog_path() == tmp_path / "messages.csv"
    assert (settings.cost(), settings.response_window) == (5, 5400)
    assert settings.features == {"tenure_days": Range(0, 3650), "plan": ["free", "2", "true"]}
    assert settings.topic("dead_letters") == "rejects"
    assert settings.topic("arrivals") == "stream-bandit.arrivals"
    assert settings.kafka["sasl.password"] == "hunter2"
    assert settings.kafka["enable.idempotence"] == "true"
    assert "hunter2" not in repr(settings)


def test_flags_beat_variables_which_beat_the_file(load, monkeypatch):
    monkeypatch.setenv("STREAM_BANDIT_SEED", "2")
    monkeypatch.setenv("STREAM_BANDIT_ABANDONMENT_COST", "6")
    monkeypatch.setenv("STREAM_BANDIT_KAFKA_SASL_USERNAME", "me")
    monkeypatch.setenv("STREAM_BANDIT_BOOTSTRAP_SERVERS", "variable:9092")
    monkeypatch.setenv("STREAM_BANDIT_SERVICE_HOST", "set by Kubernetes")
    settings = load(FILE, seed=3, policy=None)
    assert (settings.seed, settings.abandonment_cost, settings.policy) == (3, 6, "ucb")
    assert settings.kafka["bootstrap.servers"] == "variable:9092"
    assert settings.kafka.keys() >= {"sasl.username", "sasl.password"}
    assert load(FILE, bootstrap_servers="flag:1").kafka["bootstrap.servers"] == "flag:1"


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("abandonment_costs = 1", "did you mean 'abandonment_cost'"),
        ("abandonment_cost = -1", "abandonment_cost = -1"),
        ("abandonment_cost = nan", "abandonment_cost"),
        ("journey_ttl = 'a week'", "such as 90s"),
        ("response_window = '8d'", "shorter than journey_ttl"),
        ("policy = 'greedy'", "choose from"),
        ("kafka = 1", "must be a table"),
        ("control_share = 0.1", "needs control_sequence"),
        ("topic_prefix = 'a b'", "no topic name"),
        ("[topics]\narivals = 'x'", "did you mean 'arrivals'"),
        ("[topics]\narrivals = 'x'\nfeedback = 'x'", "two purposes"),
        ("[features]\nage = { min = 0, maks = 1 }", "did you mean 'max'"),
        ("[features]\nage = { min = 1, max = 1 }", "age"),
        ("[features]\nresponse_window = '24h'", "above the first table"),
        ("[features]\ncontrol_sequence = ['a']", "above the first table"),
        ("repeat_after = '6M'", "such as 90s"),
        pytest.param("seed = " + "9" * 5000, "not valid TOML", id="huge"),
        ("catalog = ", "not valid TOML"),
    ],
)
def test_a_mistake_is_named(load, text, named):
    with pytest.raises(UserError, match=named):
        load(text)


def test_a_misspelt_variable_is_named(monkeypatch):
    monkeypatch.setenv("STREAM_BANDIT_POLCY", "ucb")
    with pytest.raises(UserError, match="did you mean 'STREAM_BANDIT_POLICY'"):
        load_settings()
