import pytest

from coca_stream.errors import SettingsError
from coca_stream.settings import ConnectionSettings, FormatSettings, ModelSettings, Sources


@pytest.fixture
def gather(tmp_path):
    def gather(toml="", environment=None, **flags):
        (tmp_path / "coca.toml").write_text(toml)
        return Sources.gather(tmp_path / "coca.toml", flags, environment or {})

    return gather


def properties(sources):
    return {key: value.get_secret_value() for key, value in sources.build(ConnectionSettings).kafka.items()}


def test_a_flag_beats_a_variable_which_beats_the_file(gather):
    sources = gather("k = 1\ncapacity = 1\nseed = 1", {"COCA_K": "2", "COCA_CAPACITY": "2"}, k="3")
    model = sources.build(ModelSettings)
    assert (model.k, model.capacity, model.seed) == (3, 2, 1)


def test_kafka_properties_are_merged_one_by_one(gather):
    sources = gather(
        '[kafka]\nsasl.username = "file"\n"linger.ms" = 1\n"client.id" = "file"\nsocket.nagle.disable = true',
        {"COCA_KAFKA_SASL_USERNAME": "variable", "COCA_KAFKA_LINGER_MS": "2"},
        kafka={"linger.ms": "3"},
    )
    assert properties(sources) == {
        "sasl.username": "variable",
        "linger.ms": "3",
        "client.id": "file",
        "socket.nagle.disable": "true",
    }


def test_a_flag_beats_a_property_however_the_file_spells_it(gather):
    sources = gather(
        "[kafka]\nlinger.ms = 1", {"COCA_KAFKA": '{"linger": {"ms": 2}}'}, kafka={"linger.ms": "3"}
    )
    assert properties(sources) == {"linger.ms": "3"}
    sources = gather(
        '[kafka]\n"linger.ms" = 1\nsasl.username = "u"', {"COCA_KAFKA": '{"sasl": {"mechanism": "m"}}'}
    )
    assert properties(sources) == {"linger.ms": "1", "sasl.username": "u", "sasl.mechanism": "m"}


def test_lists_and_tables_have_a_text_form(gather):
    environment = {
        "COCA_CLUSTER_PROBABILITIES": "0.25, 0.75",
        "COCA_CENTERS": '[{"id": 7, "coordinates": [1, 2]}]',
        "COCA_STREAMS": '{"b": {"capacity": 9}}',
    }
    model = gather("k = 2\ncapacity = 5", environment).build(ModelSettings)
    assert model.cluster_probabilities == (0.25, 0.75)
    assert [(preset.id, preset.coordinates) for preset in model.centers] == [("7", (1, 2))]
    assert model.for_stream("b").capacity == 9


def test_a_stream_inherits_all_but_the_sites(gather):
    model = gather("""
        k = 2
        capacity = 5
        metric = "minkowski"
        p = 0.5
        centers = [{ id = "depot", coordinates = [1, 2] }]
        [streams.Oslo]
        metric = "haversine"
    """).build(ModelSettings)
    seen = [
        (s.capacity, s.metric, s.p, len(s.centers)) for s in map(model.for_stream, ["default", "Oslo", "x"])
    ]
    assert seen == [(5, "minkowski", 0.5, 1), (5, "haversine", None, 0), (5, "minkowski", 0.5, 0)]


def test_a_schema_file_is_found_beside_the_settings_file(gather, tmp_path):
    assert gather('writer_schema = "a.avsc"').build(FormatSettings).writer_schema == (tmp_path / "a.avsc",)


def test_topics_follow_the_name_unless_named_on_their_own(gather):
    topics = gather(name="shop", points_topic="orders").build(ConnectionSettings).topics
    assert topics == ("orders", "shop.assignments", "shop.centers", "shop.rejected", "shop.state")


@pytest.mark.parametrize(
    ("key", "taken", "refused"),
    [
        ("k", 1, 0),
        ("k", 100_000, 100_001),
        ("capacity", 1, 0),
        ("dimensions", 4096, 4097),
        ("fill", 1, 1.01),
        ("fill", 0.01, 0),
        ("min_weight", 5, 6),
        ("remembered_ids", 0, -1),
        ("max_streams", 1, 0),
        ("alpha", 1, "nan"),
        ("seed", 2**64 - 1, 2**64),
        ("k", "2", "2.5"),
        ("k", 2, True),
    ],
)
def test_a_limit_holds_on_both_sides(gather, key, taken, refused):
    base = "k = 2\ncapacity = 5"
    assert getattr(gather(base, **{key: taken}).build(ModelSettings), key) == pytest.approx(float(taken))
    with pytest.raises(SettingsError, match=f"^{key}: "):
        gather(base, **{key: refused}).build(ModelSettings)


@pytest.mark.parametrize(
    "given",
    ["enable.idempotence=false", "acks=1", "isolation.level=read_uncommitted", "transactional.id=mine"],
)
def test_a_property_that_would_break_exactly_once_is_refused(gather, given):
    key, value = given.split("=")
    with pytest.raises(SettingsError, match=f"^kafka: {key} cannot be changed"):
        properties(gather(kafka={key.upper(): value}))


def test_a_property_may_be_restated(gather):
    assert properties(gather(kafka={"acks": "ALL"})) == {"acks": "ALL"}
