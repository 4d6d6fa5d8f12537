"""What a district's result shows: a sheet per device, and the balances and stores as a chart."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from setpoint.formulations.display.chart import Panel
from setpoint.formulations.walk import Point
from setpoint.models.district.base.device import Device
from setpoint.models.district.site import COLD, ELECTRICITY, HEAT, NETWORKS, Site

Sheet = dict[str, NDArray]


def sheets(site: Site, point: Point) -> dict[str, Sheet]:
    """The grid exchange and cost per step, then each device's set points and quantities."""
    found: dict[str, Sheet] = {}
    for device in [site.case.grid, *site.devices[:-1]]:
        b = site.block(device)
        columns = device.columns(b) | device.details(b)
        sheet = {name: point.array(values.values()) + 0.0 for name, values in columns.items()}
        if scale := device.full_scale(b):
            setting = point.array(b.component(device.setting).values())
            sheet = {"setpoint": setting / scale + 0.0} | sheet
        title = "Grid and cost" if device is site.case.grid else f"{device.key} {device.name}"
        found[title] = sheet

    step_cost = site.model.step_cost
    labels = [term for term, t in step_cost if t == 0]
    terms = {term: point.array(step_cost[term, t] for t in site.steps) + 0.0 for term in labels}
    found["Grid and cost"] |= terms | {"cost": np.sum(list(terms.values()), axis=0)}
    return found


def rows_with_loads(site: Site, point: Point) -> Iterator[tuple[str, str, Any, ArrayLike]]:
    """Rows besides a balance that add to a marginal price, since a load moves their limits.

    Each comes as the price's column, the row's name and block, and how far the limit moves.
    """
    grid = site.model.grid
    for sign, way in ((1, "import"), (-1, "export")):
        flows = point.array(grid.component(f"{way}_kw").values()) > 1e-9
        yield "electricity_per_kwh", f"{way}_only", grid, sign * flows
    for boiler in site.case.boiler:
        yield "heat_per_kwh", "serves_load", site.block(boiler), 1


def peaks(site: Site, point: Point) -> dict[str, Any]:
    """The highest import, if it is charged for."""
    if site.case.grid.peak_price is None:
        return {}
    return {"peak_kw": float(point.array(site.model.grid.import_kw.values()).max())}


def panels(site: Site, point: Point) -> Iterator[Panel]:
    grid = site.model.grid
    prices: dict[str, ArrayLike] = {
        key: point.array(grid.component(key).values()) for key in ("buy", "sell")
    }
    yield Panel("Price [per kWh]", lines=prices)
    yield _balance(site, point, ELECTRICITY)
    stores = [device for device in site.devices if type(device).level is not Device.level]
    for network in (ELECTRICITY, HEAT, COLD):
        if network != ELECTRICITY and any(site.flows(network)):
            yield _balance(site, point, network)
        yield from _levels(site, point, [store for store in stores if store.network == network])
        if network == ELECTRICITY:
            yield from _limited(site, point)
    yield from _levels(site, point, [store for store in stores if store.network not in NETWORKS])


def _levels(site: Site, point: Point, stores: list[Device]) -> Iterator[Panel]:
    """A panel for each label. It shows a band if it has only one store."""
    levels: dict[str, Panel] = {}
    for store in stores:
        label, values, band = store.level(site.block(store))
        panel = levels.setdefault(label, Panel(label, kinds={s.name: s.key for s in stores}))
        limits = {k: point.array(x) if isinstance(x, list) else point(x) for k, x in band.items()}
        panel.limits = {} if panel.lines else dict(limits)
        panel.lines[store.name] = point.array(values)
    yield from levels.values()


def _limited(site: Site, point: Point) -> Iterator[Panel]:
    """Imports under their monthly peaks, if those are charged for."""
    grid = site.model.grid
    if site.case.grid.peak_price is not None:
        peaks = point.array(grid.peak_kw[month] for month in grid.month_of)
        imports = point.array(grid.import_kw.values())
        yield Panel("Import [kW]", lines={"grid": imports}, limits={"peak": peaks})


def _balance(site: Site, point: Point, network: str) -> Panel:
    """Supplies above zero and demands below, each pile as high as the other is deep."""
    stack: dict[str, NDArray] = {}
    for flow in site.flows(network):
        power = flow.sign * point.array(flow.power.values())
        stack[flow.device.name] = stack.get(flow.device.name, 0) + power
    kinds = {flow.device.name: flow.device.key for flow in site.flows(network)}
    label = f"{network.capitalize()} [kW]\nused (-), supplied (+)"
    return Panel(label, stack=dict(stack), kinds=kinds)
