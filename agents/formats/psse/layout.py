"""Which sections each revision of the RAW format has, and the fields on each line of a record."""

REVISIONS = range(29, 36)


def section_order(revision: int) -> list[str]:
    """From the buses on."""
    shunts = ["swshunt"]
    return [
        "bus",
        "load",
        *["fixshunt"] * (revision >= 31),
        "generator",
        "acline",
        *["sysswd"] * (revision >= 34),
        *("transformer", "area", "twotermdc", "vscdc"),
        *shunts * (revision < 31),
        *("impcor", "ntermdc", "msline", "zone", "iatrans", "owner", "facts"),
        *shunts * (revision >= 31),
        *["gne"] * (revision >= 32),
        *["indmach"] * (revision >= 33),
        *["sub"] * (revision >= 34),
    ]


def fields(kind: str, revision: int) -> list[list[str]]:
    """Per line of a record. Those of a kind that no power flow needs are not listed."""

    def since(first: int, names: str, before: str = "") -> str:
        return names if revision >= first else before

    def rates(name: str) -> str:
        return " ".join(f"{name}{number}" for number in range(1, 13 if revision >= 34 else 4))

    def with_node(head: str, node: str, tail: str) -> str:
        """Revision 34 has a regulated node at the end, and 35 beside its bus."""
        return since(35, f"{head} {node} {tail}", f"{head} {tail} {since(34, node)}")

    def winding(n: int) -> str:
        head = f"windv{n} nomv{n} ang{n} {rates(f'wdg{n}rate')} cod{n} cont{n}"
        return with_node(head, "node", f"rma rmi vma vmi ntp tab{n} cr cx cnxa")

    def line_commutated(end: str) -> str:
        head = " ".join(each + end for each in _LINE_COMMUTATED.split())
        return with_node(head, "node", f"if it id xcap{end}")

    def voltage_source(end: int) -> str:
        head = " ".join(f"{each}{end}" for each in _VOLTAGE_SOURCE.split())
        return with_node(head, "node", f"rmpct{end}")

    lines = {
        "caseid": ["ic sbase rev xfrrat nxfrat basfrq"],
        "bus": [
            "ibus name baskv ide "
            + since(31, "area zone owner vm va", "gl bl area zone vm va owner")
            + since(31, " nvhi nvlo evhi evlo")
        ],
        "load": [
            "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm type"
        ],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [
            with_node(
                "ibus machid pg qg qt qb vs ireg",
                "nreg",
                f"mbase zr zx rt xt gtap stat rmpct pt pb {since(35, 'baslod')} {_OWNERS} wmod wpf",
            )
        ],
        "acline": [
            f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {rates('rate')} gi bi gj bj stat "
            f"{since(31, 'met')} len {_OWNERS}"
        ],
        "sysswd": [f"ibus jbus ckt xpu {rates('rate')} stat nstat met stype name"],
        "transformer": [
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *map(winding, (1, 2, 3)),
        ],
        "area": ["iarea isw pdes ptol arname"],
        "twotermdc": [
            "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc",
            *map(line_commutated, "ri"),
        ],
        "vscdc": [f"name mdc rdc {_OWNERS}", *map(voltage_source, (1, 2))],
        "ntermdc": ["name nconv ndcbs ndcln mdc vconv vcmod vconvn"],
        "facts": [
            "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 "
            "set2 vsref fcreg mname nreg"
        ],
        "swshunt": [
            f"ibus {since(35, 'shntid')} modsw {since(32, 'adjm stat')} vswhi vswlo swreg "
            f"{since(35, 'nreg')} {since(30, 'rmpct')} rmidnt binit {'block ' * 24}"
        ],
        "indmach": [f"ibus imid stat {'other ' * 31}"],
    }
    return [line.split() for line in lines.get(kind, [""])]


_OWNERS = "o1 f1 o2 f2 o3 f3 o4 f4"
_LINE_COMMUTATED = "ip nb anmx anmn rc xc ebas tr tap tmx tmn stp ic"
_VOLTAGE_SOURCE = "ibus type mode dcset acset aloss bloss minloss smax imax pwf maxq minq vsreg"
