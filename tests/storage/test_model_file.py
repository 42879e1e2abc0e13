import pandas as pd
import pytest

import bayeschoice as bc
from bayeschoice import examples
from bayeschoice.storage.descriptions import model_from
from bayeschoice.storage.model_file import read_model_file

TEXT = """\
# 通勤の交通手段の選択。費用の単位は円です。
family = "Logit"
choice = "手段"
utilities = '''asc[alt]
    + b_cost * 費用_{alt}'''

[scenarios."値上げ"]
"費用_バス" = "費用_バス * 1.1"
"""


@pytest.fixture
def read(tmp_path):
    def written_and_read(content):
        (tmp_path / "model.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model_file(tmp_path / "model.toml")

    return written_and_read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp932"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_is_the_same_however_it_was_saved(read, encoding, line_end):
    file = read(TEXT.replace("\n", line_end).encode(encoding))
    assert file.model == bc.Logit("手段", "asc[alt]\n    + b_cost * 費用_{alt}")
    assert file.tables == {"scenarios": {"値上げ": {"費用_バス": "費用_バス * 1.1"}}}


@pytest.mark.parametrize("name", examples.names())
def test_every_shipped_model_survives_being_written_out(name):
    model = read_model_file(examples.path(name)).model
    assert model_from(model.to_dict()) == model


@pytest.mark.parametrize("written", ["data/trips.csv", r"data\trips.csv"])
def test_the_data_path_is_relative_to_the_file_and_its_options_apply(read, tmp_path, monkeypatch, written):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "trips.csv").write_text("a,b\n1,-99\n2,3\n")
    (tmp_path / "data" / "other.csv").write_text("a,b\n-99,5\n6,7\n")
    monkeypatch.chdir(tmp_path / "data")
    file = read(TEXT + f"[data]\npath = '{written}'\nmissing = [-99]\n")
    pd.testing.assert_frame_equal(file.read_data(), pd.DataFrame({"a": [1, 2], "b": [None, 3]}))
    assert file.read_data("other.csv")["a"].isna().tolist() == [True, False]


def test_input_errors_can_be_written_in_a_file(read):
    inputs = "[forecast.inputs]\ncv = { a = 0.1 }\nsampled = { b = [50, 900] }\ncorrelation = { a = { b = 0.5 } }\n"
    errors = read(TEXT + inputs).tables["forecast"]["inputs"]
    assert (errors.cv, errors.sampled, errors.correlation.loc["b", "a"]) == ({"a": 0.1}, {"b": [50, 900]}, 0.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("utilities", "utilites"), "Did you mean 'utilities'"),
        (TEXT.replace("Logit", "logit"), "Did you mean 'Logit'"),
        (TEXT.replace("family", "famliy"), "family is missing"),
        (TEXT.replace("scenarios.", "scenario."), "Did you mean 'scenarios'"),
        (TEXT.replace('."値上げ"', ""), "needs a name"),
        (TEXT.replace('"Logit"', "“Logit”"), "line 2.*straight quotes"),
        (TEXT.replace("choice =", "choice\u3000="), r"reads 'choice\\u3000="),
        (TEXT + "[optimise]\n", "Did you mean 'optimize'"),
        (TEXT + "[optimize]\nmaximise = 'logsum'\n", "Did you mean 'maximize'"),
        (TEXT + "[sampler]\ndrwas = 5\n[forecast]\nwieght = 'w'\n", r"(?s)2 problems.*'weight'.*'draws'"),
        (TEXT + "[data]\npath = ['a.csv']\n", "one name in quotes"),
        (TEXT + "[forecast]\nindividual = '../elsewhere'\n", "true or false"),
        (TEXT + "[forecast.inputs]\ncvs = 1\n", "Did you mean 'cv'"),
        ("sampler = 3\n" + TEXT, "must be a table"),
        ("a = " + "[" * 5_000, "not valid TOML"),
        ("mode,cost\ncar,1\n", "not valid TOML"),
        ("", "family is missing"),
    ],
    ids=lambda value: str(len(value)),
)
def test_mistakes_are_named_with_the_file(read, content, message):
    with pytest.raises(bc.ModelError, match=message) as error:
        read(content)
    assert "model.toml" in str(error.value)


def test_a_missing_file_and_missing_data_are_named(read, tmp_path):
    with pytest.raises(bc.ModelError, match=r"absent\.toml cannot be read"):
        read_model_file(tmp_path / "absent.toml")
    with pytest.raises(bc.DataError, match="--data FILE"):
        read(TEXT).read_data()


@pytest.mark.parametrize(
    "line",
    [
        "family = 'pathlib.Path'\nchoice = 'c'\nutilities = '0'",
        "family = 'Logit'\nchoice = 'c'\nutilities = \"open('ran', 'w')\"",
        "family = 'Logit'\nchoice = 'c'\nutilities = 'asc[alt]'\npriors = { asc = \"Normal(open('ran', 'w'), 1)\" }",
        "family = 'Logit'\nchoice = 'c'\nutilities = 'asc[alt]'\nweight = \"__import__('os').mkdir('ran')\"",
    ],
)
def test_a_strangers_file_runs_no_code(read, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bc.ModelError):
        read(line).model.check(pd.DataFrame({"c": ["a", "b"]}))
    assert not (tmp_path / "ran").exists()
