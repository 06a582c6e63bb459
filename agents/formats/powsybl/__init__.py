"""UCTE-DEF, CGMES and XIIDM, through pypowsybl.

Each file is first read here, for what pypowsybl does not tell: the line of a fault, and what it
leaves out. pypowsybl then gets the bytes, and never a path.
"""

import io
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents.formats.extras import library
from agents.formats.powsybl.archives import Member, members_of
from agents.formats.powsybl.cgmes import survey_cgmes
from agents.formats.powsybl.conversion import model_of
from agents.formats.powsybl.survey import Survey
from agents.formats.powsybl.ucte import corrections, survey_ucte
from agents.formats.powsybl.xiidm import is_xiidm, survey_xiidm
from agents.model import GridModel
from common.errors import InputError
from common.files.text import decode_text

#: Not the default, which is a folder in the user's home: only the files that were named count.
_PARAMETERS = {"iidm.import.cgmes.boundary-location": "/dev/null/none"}


def read_grid(path: Path, boundary: Path | None = None) -> GridModel:
    """The grid in a file, a zip or a folder. Only CGMES has a use for the `boundary` set."""
    source, members = str(path), members_of(path)
    survey, files = _surveyed(source, members, boundary)
    with library("pypowsybl", "powsybl", source) as powsybl:
        report = powsybl.report.ReportNode()
        network = _loaded(powsybl, source, files, report)
        survey.remarks += corrections(report.to_json())
        return model_of(source, network, survey)


def _surveyed(
    source: str, members: Sequence[Member], boundary: Path | None
) -> tuple[Survey, dict[str, bytes]]:
    """With the files under names that tell pypowsybl their format, and nothing else."""
    whole = [each for each in members if each.is_ucte or is_xiidm(each)]
    if whole and len(members) > 1:
        raise InputError(
            f"{source} holds several files, and {whole[0].name} is a grid by itself. Name one "
            "file, or write a study with a region for each."
        )
    if whole and whole[0].is_ucte:
        text = decode_text(whole[0].data, whole[0].place)
        survey, text = survey_ucte(text, whole[0].place)
        return survey, {"grid.uct": text.encode()}
    if whole:
        return survey_xiidm(whole[0]), {"grid.xiidm": whole[0].data}
    survey, members = survey_cgmes(source, members, members_of(boundary) if boundary else [])
    return survey, {
        f"grid_{number}_{each.profile}.xml": each.data for number, each in enumerate(members)
    }


def _loaded(powsybl: Any, source: str, files: dict[str, bytes], report: Any) -> Any:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    causes = []
    # It reads each operator's part of a whole model alone, which fails where they overlap.
    for apart in ("true", "false") if len(files) > 1 else ("true",):
        parameters = _PARAMETERS | {"iidm.import.cgmes.cgm-with-subnetworks": apart}
        try:
            return powsybl.network.load_from_binary_buffers(
                [packed], parameters, report_node=report
            )
        except powsybl.PyPowsyblError as error:
            causes.append(" ".join(str(error).split())[:400].rstrip("."))
    raise InputError(f"{source}: pypowsybl cannot read the model: {causes[-1]}.")
