"""Imported pandapower and SimBench networks against `runpp`, and again after conversion to TOML.

python -m benchmarks.pandapower_agreement [SIMBENCH_CODE ...]      needs the bench extra
"""

import logging
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import pandapower as pp
import pandapower.networks as networks
import simbench

from feederloop.sim.grid.flow import flow
from feederloop.sim.grid.readers import load_feeder, native

TOLERANCE_PU = 1e-6
PUBLISHED = {
    "CIGRE MV": networks.create_cigre_network_mv,
    "CIGRE MV with DER": partial(networks.create_cigre_network_mv, "all"),
    "CIGRE LV": networks.create_cigre_network_lv,
    "Kerber rural, overhead": networks.create_kerber_landnetz_freileitung_1,
    "Kerber village": networks.create_kerber_dorfnetz,
    "Kerber suburb": networks.create_kerber_vorstadtnetz_kabel_1,
    "Oberrhein, load": networks.mv_oberrhein,
    "Oberrhein, generation": partial(networks.mv_oberrhein, "generation"),
    "Oberrhein with substations": partial(networks.mv_oberrhein, include_substations=True),
}
SIMBENCH = (
    "1-MV-rural--2-sw",
    "1-MV-semiurb--1-sw",
    "1-MV-urban--0-sw",
    "1-MV-comm--0-sw",
    "1-LV-rural1--2-sw",
    "1-LV-semiurb4--1-no_sw",
    "1-MVLV-rural-all-0-sw",
)


def compare(name: str, net: pp.pandapowerNet, folder: Path) -> bool:
    net.pop("profiles", None)
    pp.to_json(net, str(folder / "net.json"))
    feeder = load_feeder(folder / "net.json")
    native.write(feeder.spec, folder / "net.toml", overwrite=True)
    ours = flow(feeder)
    same = flow(folder / "net.toml") == ours
    pp.runpp(net, tolerance_mva=1e-9, numba=False)
    gap_pu = max(abs(ours.v_pu[str(bus)] - v) for bus, v in net.res_bus.vm_pu.dropna().items())
    loss_kw = 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum())
    cells = name, f"{len(ours.v_pu):,}", f"{gap_pu:.0e}", f"{ours.loss_kw:.3f}", f"{loss_kw:.3f}"
    print("|", " | ".join(cells), "|", "same" if same else "DIFFERS", "|", flush=True)
    return same and gap_pu <= TOLERANCE_PU


def main(codes: list[str]) -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    makers = {} if codes else dict(PUBLISHED)
    makers |= {f"SimBench {code}": partial(simbench.get_simbench_net, code) for code in codes or SIMBENCH}
    print("| network | buses | largest voltage gap, pu | loss, kW | `runpp` loss, kW | as TOML |")
    print("|---|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        agreed = [compare(name, make(), Path(folder)) for name, make in makers.items()]
    sys.exit(0 if all(agreed) else 1)


if __name__ == "__main__":
    main(sys.argv[1:])
