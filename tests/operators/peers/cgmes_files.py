"""Writes two small CGMES 2.4 models that meet at two X-nodes, and their boundary set."""

import zipfile

CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
PROFILES = {
    "EQ": "http://entsoe.eu/CIM/EquipmentCore/3/1",
    "SSH": "http://entsoe.eu/CIM/SteadyStateHypothesis/1/1",
    "TP": "http://entsoe.eu/CIM/Topology/4/1",
    "EQ_BD": "http://entsoe.eu/CIM/EquipmentBoundary/3/1 "
    "http://entsoe.eu/CIM/EquipmentBoundaryOperation/3/1",
    "TP_BD": "http://entsoe.eu/CIM/TopologyBoundary/3/1",
}
BOUNDARY_POINT = (
    "<entsoe:ConnectivityNode.boundaryPoint>true</entsoe:ConnectivityNode.boundaryPoint>"
)
#: Per operator: its lines in ohms, its loads in MVA, and its unit's node, MW and kV.
LINES = {
    "BE": {("B1", "B2"): 2 + 30j, ("B2", "XA"): 1 + 12j, ("B1", "XB"): 2 + 25j},
    "NL": {("N1", "N2"): 3 + 35j, ("N2", "XA"): 1 + 15j, ("N1", "XB"): 1.5 + 20j},
}
LOADS = {"BE": {"B2": 300 + 80j}, "NL": {"N2": 500 + 120j}}
UNITS = {"BE": ("B1", 400, 410), "NL": ("N1", 350, 405)}


class Model:
    def __init__(self, name):
        self.name, self.parts = name, {}

    def add(self, profile, kind, own, about=False, **values):
        """A value that starts with # refers to another thing."""
        lines = [f'<cim:{kind} rdf:{"about" if about else "ID"}="{"#" * about}_{own}">']
        for key, value in (
            values if about else {"IdentifiedObject_name": f"{own} name"} | values
        ).items():
            key = key.replace("_", ".")
            if "#" in str(value):
                target = f"#_{value[1:]}" if value[0] == "#" else value
                lines.append(f'  <cim:{key} rdf:resource="{target}"/>')
            else:
                lines.append(f"  <cim:{key}>{value}</cim:{key}>")
        self.parts.setdefault(profile, []).extend([*lines, f"</cim:{kind}>"])

    def equipment(self, kind, own, nodes, **values):
        self.add("EQ", kind, own, **values)
        for number, node in enumerate(nodes, 1):
            terminal = f"{own}-T{number}"
            self.add(
                "EQ",
                "Terminal",
                terminal,
                Terminal_ConductingEquipment=f"#{own}",
                ACDCTerminal_sequenceNumber=number,
            )
            self.add("TP", "Terminal", terminal, True, Terminal_TopologicalNode=f"#{node}")
            self.add("SSH", "Terminal", terminal, True, ACDCTerminal_connected="true")

    def files(self):
        return {
            f"{self.name}_{profile}.xml": "\n".join(
                [
                    '<?xml version="1.0" encoding="UTF-8"?>',
                    f'<rdf:RDF xmlns:cim="{CIM}" xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
                    ' xmlns:entsoe="http://entsoe.eu/CIM/SchemaExtension/3/1#"'
                    ' xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">',
                    f'<md:FullModel rdf:about="urn:uuid:{self.name}-{profile}">',
                    *(
                        f"  <md:Model.profile>{each}</md:Model.profile>"
                        for each in PROFILES[profile].split()
                    ),
                    f"  <md:Model.modelingAuthoritySet>{self.name}</md:Model.modelingAuthoritySet>",
                    "</md:FullModel>",
                    *lines,
                    "</rdf:RDF>",
                ]
            )
            for profile, lines in self.parts.items()
        }


def boundary():
    model = Model("BD")
    model.add("EQ_BD", "BaseVoltage", "400", BaseVoltage_nominalVoltage=400)
    for node in ("XA", "XB"):
        model.add("EQ_BD", "Line", f"{node}-line")
        model.add(
            "TP_BD",
            "TopologicalNode",
            node,
            TopologicalNode_BaseVoltage="#400",
            TopologicalNode_ConnectivityNodeContainer=f"#{node}-line",
        )
        model.add(
            "EQ_BD",
            "ConnectivityNode",
            f"{node}-CN",
            ConnectivityNode_ConnectivityNodeContainer=f"#{node}-line",
        )
        model.parts["EQ_BD"].insert(-1, BOUNDARY_POINT)
        model.add(
            "TP_BD",
            "ConnectivityNode",
            f"{node}-CN",
            True,
            ConnectivityNode_TopologicalNode=f"#{node}",
        )
    return model


def operator(name):
    model, (unit, p_mw, kv) = Model(name), UNITS[name]
    model.add("EQ", "GeographicalRegion", name, IdentifiedObject_name=name)
    model.add("EQ", "SubGeographicalRegion", f"{name}-sub", SubGeographicalRegion_Region=f"#{name}")
    for node in (f"{name[0]}1", f"{name[0]}2"):
        model.add("EQ", "Substation", f"{node}-S", Substation_Region=f"#{name}-sub")
        model.add(
            "EQ",
            "VoltageLevel",
            f"{node}-V",
            VoltageLevel_Substation=f"#{node}-S",
            VoltageLevel_BaseVoltage="#400",
        )
        model.add(
            "TP",
            "TopologicalNode",
            node,
            TopologicalNode_BaseVoltage="#400",
            TopologicalNode_ConnectivityNodeContainer=f"#{node}-V",
        )
    for ends, ohms in LINES[name].items():
        model.equipment(
            "ACLineSegment",
            "-".join(ends),
            ends,
            ACLineSegment_r=ohms.real,
            ACLineSegment_x=ohms.imag,
            ACLineSegment_bch=0,
            ConductingEquipment_BaseVoltage="#400",
        )
        if ends[1][0] == "X":
            own = f"{name}-{ends[1]}-EI"
            model.equipment(
                "EquivalentInjection", own, ends[1:], ConductingEquipment_BaseVoltage="#400"
            )
            model.add(
                "SSH",
                "EquivalentInjection",
                own,
                True,
                EquivalentInjection_p=40,
                EquivalentInjection_q=5,
            )
    for node, mva in LOADS[name].items():
        model.equipment(
            "EnergyConsumer", f"{node}-L", [node], Equipment_EquipmentContainer=f"#{node}-V"
        )
        model.add(
            "SSH",
            "EnergyConsumer",
            f"{node}-L",
            True,
            EnergyConsumer_p=mva.real,
            EnergyConsumer_q=mva.imag,
        )
    model.add(
        "EQ",
        "GeneratingUnit",
        f"{unit}-U",
        GeneratingUnit_initialP=0,
        GeneratingUnit_minOperatingP=0,
        GeneratingUnit_maxOperatingP=900,
    )
    model.add(
        "EQ",
        "RegulatingControl",
        f"{unit}-C",
        RegulatingControl_mode=f"{CIM}RegulatingControlModeKind.voltage",
        RegulatingControl_Terminal=f"#{unit}-G-T1",
    )
    model.add(
        "SSH",
        "RegulatingControl",
        f"{unit}-C",
        True,
        RegulatingControl_enabled="true",
        RegulatingControl_targetValue=kv,
        RegulatingControl_discrete="false",
        RegulatingControl_targetValueUnitMultiplier=f"{CIM}UnitMultiplier.k",
    )
    model.equipment(
        "SynchronousMachine",
        f"{unit}-G",
        [unit],
        Equipment_EquipmentContainer=f"#{unit}-V",
        RotatingMachine_GeneratingUnit=f"#{unit}-U",
        RegulatingCondEq_RegulatingControl=f"#{unit}-C",
        SynchronousMachine_type=f"{CIM}SynchronousMachineKind.generator",
        SynchronousMachine_minQ=-500,
        SynchronousMachine_maxQ=500,
    )
    model.add(
        "SSH",
        "SynchronousMachine",
        f"{unit}-G",
        True,
        RotatingMachine_p=-p_mw,
        RotatingMachine_q=0,
        SynchronousMachine_referencePriority=0,
        SynchronousMachine_operatingMode=f"{CIM}SynchronousMachineOperatingMode.generator",
        RegulatingCondEq_controlEnabled="true",
    )
    return model


def zipped(path, files):
    path.parent.mkdir(exist_ok=True)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return path
