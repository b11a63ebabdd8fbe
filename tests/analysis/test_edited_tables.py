"""Tables of results that a user has cut down or saved again."""

import numpy as np
import pytest

from rtm10.analysis.final_series import update_final_series
from rtm10.data import load_dataframe, load_dataset
from rtm10.errors import UserError
from rtm10.formats.results import HEADER, read_tec
from rtm10.formats.table.schema import TableOptions
from tests.support.observed import observe
from tests.support.runs import at, between

pytestmark = pytest.mark.usefixtures("logs_off_standard_output")

TIMES = "2009-11-11T15:00:00Z", "2009-11-11T15:05:00Z"


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [("plain", "1", "0"), ("flags,plain", ",True", ",FALSE"), ("flags", "no_previous", "new_one")],
)
def test_plain_rows_are_known_by_either_column(tmp_path, header, good, bad):
    path, told = tmp_path / "tec.csv", []
    path.write_text(f"time,tec_tecu,{header}\n{TIMES[0]},5,{good}\n{TIMES[1]},38,{bad}\n")
    assert read_tec(path, TableOptions(), told.append, plain=True).tec_tecu.tolist() == [5]
    assert not told


def test_a_table_with_neither_column_gets_a_notice(tmp_path):
    path, told = tmp_path / "tec.csv", []
    path.write_text(f"time,tec_tecu\n{TIMES[0]},5\n")
    read_tec(path, TableOptions(), told.append, plain=True)
    assert "every row is taken for a plain one" in told[0]


@pytest.mark.parametrize(
    "text",
    [
        f"time;tec_tecu;flags\n{TIMES[0]};5;\n",
        f"{HEADER}\n{TIMES[0]},1,1,38,,,,,,,,,,,0,,,,\n",
        f"time,q_k,u_k,tec_tecu,dtec_tecu\n{TIMES[0]},1,1,38,\n",
    ],
)
def test_an_edited_table_is_refused_as_such(tmp_path, text):
    (path := tmp_path / "tec.csv").write_text(text)
    with pytest.raises(UserError, match="as rtm10 wrote it"):
        load_dataframe(path)


@pytest.mark.filterwarnings("ignore:.*simulated")
def test_the_final_series_keeps_its_dates_of_making_in_python(tmp_path, truth):
    update_final_series(observe(tmp_path, truth.readings[between(truth.readings, 0, 2)]))
    frame = load_dataframe(tmp_path, method="final", start=np.int64(at(1)))
    dataset = load_dataset(tmp_path, method="final", start=at(1))
    assert len(frame) == 12 and (frame["made"] > frame.index).all()
    assert dataset["version"].values.tolist() == frame["version"].tolist()
    for source, start in ((tmp_path, 20091111), (None, None)):
        with pytest.raises(UserError, match="is not"):
            load_dataframe(source, start=start)
