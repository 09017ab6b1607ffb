import pytest

from dsgejax.data import load_sample
from dsgejax.modfile import load_model

MODEL = "var series; varexo e; parameters {}; model; series = ({})*e; end;\nprogram\n"


@pytest.fixture(params=["data", "model"])
def run(request, tmp_path):
    """Return the `size` numbers that a program leaves in y, as a host of either kind sees them."""

    def through_data(program, size=1):
        (tmp_path / "program.m").write_text(program)
        return load_sample(tmp_path / "program.m", ["y"]).values.ravel().tolist()

    def through_model(program, size=1):
        names = [f"p{i}" for i in range(1, size + 1)]
        lines = [f"p{i} = y({i}) + 0/(numel(y) == {size});\n" for i in range(1, size + 1)]
        (tmp_path / "program.m").write_text(program)
        text = MODEL.format(" ".join(names), "+".join(names)) + "".join(lines)
        (tmp_path / "m.mod").write_text(text)
        calibration = load_model(tmp_path / "m.mod").calibration
        return [calibration[name] for name in names]

    return through_data if request.param == "data" else through_model
