"""Writes RAW and RAWX files, with the positions of the fields spelt out apart from the reader's."""

import json

import numpy as np

ORDER = {
    29: "bus load generator acline transformer area twotermdc vscdc swshunt impcor ntermdc msline "
    "zone iatrans owner facts",
    31: "bus load fixshunt generator acline transformer area twotermdc vscdc impcor ntermdc msline "
    "zone iatrans owner facts swshunt",
}
ORDER |= {30: ORDER[29], 32: ORDER[31] + " gne", 33: ORDER[31] + " gne indmach"}
ORDER[34] = ORDER[35] = ORDER[33].replace("acline", "acline sysswd") + " sub"


def raw(revision=33, base_mva=100, **sections):
    """Each section is a text of records."""
    lines = [f"0, {base_mva}, {revision}, 0, 1, 50.0 / a test", "title", ""]
    if revision >= 34:
        lines += [sections.pop("general", "GENERAL, THRSHZ=0.0001"), "0 / END OF SYSTEM-WIDE DATA"]
    for kind in ORDER[revision].split():
        lines += [
            *filter(None, map(str.strip, sections.pop(kind, "").split("\n"))),
            f"0 / END OF {kind}",
        ]
    assert not sections
    return "\n".join([*lines, "Q", ""])


def exported(case, revision, kv=None):
    """A MATPOWER case as RAW. Its bus shunts are half fixed, and half switched."""
    text = {kind: [] for kind in ORDER[revision].split()}
    old, new = revision < 31, revision >= 34

    def record(kind, *fields):
        text[kind].append(",".join(map(str, fields)))

    for i, ide, pd, qd, gs, bs, area, vm, va, own_kv, zone, *_ in case["bus"].tolist():
        i, head = int(i), (f"'BUS {int(i)}'", (kv or {}).get(i, own_kv), int(ide))
        place = int(area), int(zone)
        record("bus", i, *head, *((gs, bs / 2, *place, vm, va, 1) if old else (*place, 1, vm, va)))
        if pd or qd:
            record("load", i, "'1 '", 1, 1, 1, pd, qd, 0, 0, 0, 0, 1)
        if (gs or bs) and not old:
            record("fixshunt", i, "'1 '", 1, gs, bs / 2)
        if bs:
            before = {29: "0,1.1,0.9,0", 30: "0,1.1,0.9,0,100", 31: "0,1.1,0.9,0,100"}
            before[35] = "'1',0,0,1,1.1,0.9,0,0,100"
            record("swshunt", i, before.get(revision, "0,0,1,1.1,0.9,0,100"), "' '", bs / 2, 1, bs)
    for row, (i, pg, qg, qt, qb, vs, base, on, pt, pb, *_) in enumerate(case["gen"].tolist(), 1):
        regulated = "0,0" if revision == 35 else "0"
        record(
            "generator",
            int(i),
            f"'{row}'",
            pg,
            qg,
            qt,
            qb,
            vs,
            regulated,
            base,
            "0,1,0,0,1",
            int(on),
            100,
            pt,
            pb,
        )
    for row, (i, j, r, x, b, rate, _, _, tap, shift, on, *_) in enumerate(
        case["branch"].tolist(), 1
    ):
        rates = rate, *[0] * (11 if new else 2)
        if tap or shift:
            assert not b
            record("transformer", int(i), int(j), 0, f"'{row}'", "1,1,1,0,0,2,'T'", int(on))
            record("transformer", r, x, 100)
            record("transformer", tap or 1, 0, shift, *rates)
            record("transformer", 1, 0)
        else:
            record(
                "acline",
                int(i),
                -int(j),
                f"'{row}'",
                r,
                x,
                b,
                *["'L'"] * new,
                *rates,
                "0,0,0,0",
                int(on),
            )
    return raw(revision, case["baseMVA"], **{kind: "\n".join(each) for kind, each in text.items()})


def exported_as_rawx(case):
    bus, gen, branch = case["bus"], case["gen"], case["branch"]
    has_tap = (branch[:, 8] != 0) | (branch[:, 9] != 0)
    tables = {
        "bus": ("ibus ide area vm va baskv", bus[:, [0, 1, 6, 7, 8, 9]]),
        "load": ("ibus pl ql", bus[:, [0, 2, 3]]),
        "fixshunt": ("ibus gl bl", bus[:, [0, 4, 5]]),
        "generator": (
            "ibus pg qg qt qb vs stat machid",
            np.c_[gen[:, [0, 1, 2, 3, 4, 5, 7]], range(len(gen))],
        ),
        "acline": ("ibus jbus rpu xpu bpu stat", branch[~has_tap][:, [0, 1, 2, 3, 4, 10]]),
        "transformer": (
            "ibus jbus r1_2 x1_2 windv1 ang1 stat",
            branch[has_tap][:, [0, 1, 2, 3, 8, 9, 10]],
        ),
    }
    network = {
        name: {"fields": fields.split(), "data": data.tolist()}
        for name, (fields, data) in tables.items()
    }
    header = {"fields": ["ic", "sbase", "rev"], "data": [0, case["baseMVA"], 35]}
    return json.dumps({"network": {"caseid": header, **network}}, indent=1)


#: Revision 35, with a record of most kinds: a breaker 4-5, a star 2-6-7, and two DC links.
RICH = raw(
    35,
    bus="""1,'NORTH',400,3,1,1,1,1.02,0
        2,'Évry, l''est',400,1,1,1,1,1.0,-2
        3,'SOUTH',400,2,2,1,1,1.0,-1
        4,'WEST A',400,1,2,1,1,1.0,-3
        5,'WEST B',400,1,2,1,1,1.0,-3
        6,'=MID',220,1,1,1,1,1.0,-4,1.1,1.05
        7,'LOW',20,1,1,1,1,1.0,-5""",
    load="""4,'1',1,1,1,60,10,20,5,10,-4
        5,'1',1,1,1,80,20
        6,'1',1,1,1,90,30
        7,'1',1,1,1,10,2""",
    fixshunt="5,'1',1,0,12",
    generator="""1,'1',100,0,300,-300,1.02,0,0,500,0,1,0,0,1,1,100,400,0
        3,'1',120,0,200,-200,1.01,4,0,300,0,1,0,0,1,1,100,250,0
        3,'W',20,0,0,0,1.01,0,0,30,0,1,0,0,1,1,100,30,0,0,1,1,0,0,0,0,0,0,3,0.98""",
    acline="""1,2,'1',0.004,0.04,0.1,'NORTH-EVRY',90,0,0,0,0,0,0,0,0,0,0,0,0.001,-0.05,0,-0.02,1
        1,4,'1',0.006,0.07,0.1
        2,3,'1',0.005,0.05,0.1,'',0,0,0,0,0,0,0,0,0,0,0,0,0,-0.03,0.002,0.01,1
        3,4,'1',0.005,0.05,0.1
        2,5,'1',0.008,0.08,0.1""",
    sysswd="4,5,'@1',0.0001,20,0,0,0,0,0,0,0,0,0,0,0,1,1,1,2,'COUPLER'",
    transformer="""2,6,7,'1',1,1,1,0.001,-0.004,2,'AUTO',1
        0.001,0.04,100,0.002,0.09,100,0.002,0.12,100,1,-3
        1.02,0,0,300,0,0,0,0,0,0,0,0,0,0,0,1,6,0,1.1,0.9,1.1,0.9,33,1
        1.0
        1.0""",
    area="1,1,-30,10,'ONE'\n2,3,30,10,'TWO'",
    twotermdc="""'LCC',1,5,40,250,0,0,0,'I'
        1,1,25,10,0,8,400,0.5,1
        5,1,25,17,0,8,400,0.5,1""",
    vscdc="""'VSC',1,2
        3,1,2,300,1,100,1,0
        2,2,2,25,0.95,100,1,0""",
    impcor="1,0.9,1.1,0,1.1,0.9,0,0,0,0",
    swshunt="6,'1',1,0,1,1.05,0.95,0,0,100,'',15,1,3,5",
)
