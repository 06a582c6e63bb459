import re
import shlex
import shutil
import socket

import pytest

from agents.storage.result_file import read_result
from launch.audit.inspection import audit
from launch.audit.log import read_log
from tests.trial.parties import ENVIRONMENT, EXAMPLE, NAMES, TIEFLOW, assert_right


@pytest.mark.skipif(not shutil.which("sh"), reason="the example is a shell script")
def test_three_operators_hold_their_exchanges(tmp_path, start):
    command = tmp_path / "tieflow"
    command.write_text(f'#!/bin/sh\nexec {shlex.join(TIEFLOW)} "$@"\n')
    command.chmod(0o755)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    work = tmp_path / "the work"
    environment = {**ENVIRONMENT, "PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"}
    script = start("sh", EXAMPLE / "run.sh", work, port, env=environment)
    script.ends(0, "Converged in")

    assert "Warning" not in script.output
    results = [read_result(work / name / f"results/regions/{name}.h5") for name in NAMES]
    outputs_mw = tuple(mw for result in results for mw in result.gen.p_mw)
    for name, result, export_mw in zip(NAMES, results, (60, -45, -15), strict=True):
        assert_right(result, outputs_mw)
        middle = (result.tie.p_from_mw - result.tie.p_to_mw) / 2
        assert middle @ (2 * result.region.ties.starts_here - 1) == pytest.approx(
            export_mw, abs=1e-4
        )
        units = result.region.model.generators
        level = (result.gen.p_mw - units.p_mw) / units.p_max
        assert level[0] == pytest.approx(level[1], abs=1e-7)
        assert (
            f"Its interchange is {export_mw}.000 MW, for {export_mw}.000 scheduled" in script.output
        )
        moved = (result.gen.p_mw - units.p_mw).sum()
        assert f"{abs(moved):.3f} MW {'above' if moved > 0 else 'below'} the plan" in script.output
        assert (work / name / "tables/buses.csv").exists()
        assert not audit(read_log(work / name / "audit.jsonl")).faults
        assert [path.name for path in (work / name).rglob("*.h5")] == [f"{name}.h5"]
    assert len({result.run for result in results}) == 1
    hub = work / "hub"
    assert [path.name for path in hub.rglob("*.h5")] == ["boundary.h5"]
    assert list(hub.rglob("key.pem")) == [hub / "trial/key.pem"]
    assert len(set(re.findall(r"fingerprint (?:is )?([a-z2-7-]{39})", script.output))) == 1
    assert script.output.count("The keys of north, south and east have the fingerprint") == 3
