import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest

import calib
from calib.messages import RANKING, Message, _topics, restored, stored, wording
from calib.results.fit import FitRecord
from calib.results.record import json_text

TESTS = Path(__file__).parents[1]
RELEASED = [TESTS / "format-1", *(TESTS / "released" / "stored" / name for name in ("point", "emcee", "hmc"))]


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_a_released_result_is_read_whole_into_records(folder):
    written = json.loads((folder / "result.json").read_bytes())
    result = calib.Result.load(folder)
    again = result.record.as_json()
    del again["messages"]
    assert again == written == result.summary


def test_a_released_result_that_did_not_converge_says_so_by_topic():
    written = json.loads((TESTS / "released" / "stored" / "point" / "result.json").read_bytes())
    starts = {"tried": 8, "at_best": 1, "within": 0.1}
    record = FitRecord.model_validate(written | {"status": "not converged", "starts": starts})
    assert [warning.code for warning in record.warnings_about("convergence")] == ["stored-unconverged"]
    assert record.warnings_about("search")[0].values == {"reached": 1, "tried": 8}


def test_a_message_comes_back_from_json_with_its_code_and_values():
    inner = Message("overdispersed", name="cases", ratio=np.float64(math.inf))
    message = Message("also-in-experiments", label="Ceres", message=inner, labels=("Iporá", "Anicuns"))
    back = restored(json.loads(json.dumps(stored(message), allow_nan=False)), "unused")
    assert (back, back.topic, back.values["message"].values["ratio"]) == (message, "intervals", math.inf)
    assert pickle.loads(pickle.dumps(back)).values["labels"] == ["Iporá", "Anicuns"]


@pytest.mark.parametrize(
    "entry", [{"code": "from-a-later-version", "values": {}}, {"code": "few-starts", "values": {}}, None, 3]
)
def test_a_message_that_cannot_be_worded_keeps_its_stored_sentence(entry):
    assert restored(entry, "As it was {written}.") == "As it was {written}."


def test_every_topic_is_ranked_and_every_code_under_one_exists():
    assert set(_topics().values()) <= set(RANKING) and _topics().keys() <= wording().keys()


def test_a_damaged_result_names_the_key(tmp_path):
    written = json.loads((TESTS / "format-1" / "result.json").read_bytes())
    written["quality"]["r2"] = "high"
    (tmp_path / "result.json").write_text(json.dumps(written))
    with pytest.raises(calib.InputError, match=r"quality\.r2 in result\.json"):
        calib.Result.load(tmp_path)


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ([1.5, math.nan], "[1.5,null]"),
        ([math.inf, -math.inf], "[null,null]"),
        ([1e308, 1e308], "[1e+308,1e+308]"),
        ([1.5, np.float32(2), np.int64(3)], "[1.5,2.0,3]"),
    ],
)
def test_a_list_of_numbers_is_written_with_null_for_those_that_do_not_exist(given, text):
    assert "".join(json_text(given).split()) == text
