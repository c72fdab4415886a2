from ..output import FeederArgument, JsonFlag, print_json, print_table, tell_notes


def command(feeder: FeederArgument, as_json: JsonFlag = False) -> None:
    """One power flow: loads as filed, PV at nameplate, capacitors on."""
    from ...sim.grid.flow import flow

    result = flow(feeder)
    tell_notes(result.notes)
    if as_json:
        print_json(result)
        return
    lowest, highest = (
        min(result.v_pu, key=result.v_pu.__getitem__),
        max(result.v_pu, key=result.v_pu.__getitem__),
    )
    print_table(
        f"Power flow of {feeder}, {len(result.v_pu):,} buses",
        [
            ("load", f"{result.load_kw:,.3f} kW"),
            ("loss", f"{result.loss_kw:,.4f} kW"),
            ("import", f"{result.import_kw:,.3f} kW, {result.import_kvar:,.3f} kvar"),
            ("lowest voltage", f"{result.v_min_pu:.6f} pu at bus {lowest}"),
            ("highest voltage", f"{result.v_max_pu:.6f} pu at bus {highest}"),
        ],
    )
