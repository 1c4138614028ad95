"""The movers by birthplace, origin and destination: from an offset, or from the foreign-born."""

from collections.abc import Mapping

import numpy as np

from multistate.errors import AssumptionWarning, warn
from multistate.kernels.margins import stock_tables as tables
from multistate.kernels.matrices.stacks import Array, diagonal
from multistate.labels.names import BIRTHPLACE, DESTINATION, MATRIX, ORIGIN, STATE
from multistate.spatial.margins import fit_margins
from multistate.stocks.stock_accounts import Slices, with_native_born
from multistate.stocks.stock_checks import warn_unless_balanced

MOVERS = (BIRTHPLACE, *MATRIX)


def decides_stayers(offset: Array, method: str, slices: Slices) -> Array:
    """For each problem, whether the offset decides how many stay."""
    staying = tables.share(diagonal(offset).sum(axis=(-2, -1)), offset.sum(axis=(-3, -2, -1)))
    if method == "pseudo-bayes" and (few := (staying > 0) & (staying < 0.5)).any():
        warn(
            "The diagonal of `offset` is read as its stayers, but holds only this share of it "
            f"({slices.cells(few, staying)}), so most people will seem to move. If it is a table "
            "of migrants or of weights, set its diagonal to 0.",
            AssumptionWarning,
        )
    return np.asarray((staying > 0) & (method != "minimum"))


def _refuse_lost_stayers(offset: Array, could_stay: Array, slices: Slices) -> None:
    """Filling such a zero would still make nearly all of the state's natives leave."""
    staying = diagonal(offset)
    staying = staying[..., 0, :] if offset.shape[-3] == 1 else tables.natives(staying)
    slices.refuse(
        (staying == 0) & (could_stay > 0),
        could_stay,
        (STATE,),
        "`offset` has stayers, but 0 or NaN for the natives of some states, who would all leave",
        "Give those stayers, or set the whole diagonal to 0.",
    )


def like_offset(
    start: Array,
    end: Array,
    stayers: Array,
    offset: Array,
    own: Array,
    fill_zeros: float | None,
    slices: Slices,
) -> tuple[Array, Array]:
    """The movers and stayers with the odds ratios of `offset`; `stayers` serve unless `own`."""
    shared, own = offset.shape[-3] == 1, own[..., None, None]
    _refuse_lost_stayers(offset, tables.natives(np.minimum(start, end) * own), slices)
    offset = np.where(offset == 0, fill_zeros or 0.0, offset)
    diagonal(offset)[...] *= own
    stayers = stayers * ~own

    def rest(stocks: Array) -> Array:  # Round-off must not ask for a move that the offset forbids.
        return np.where(stocks - stayers > 1e-11 * stocks, stocks - stayers, 0.0)

    leaving, arriving = rest(start), rest(end)
    totals = [side.sum(axis=-1, keepdims=True) for side in (leaving, arriving)]
    leaving, arriving = (
        side * tables.share(np.minimum(*totals), whole)
        for side, whole in zip((leaving, arriving), totals, strict=True)
    )
    unknown = np.isnan(stayers.sum(axis=-1) + offset.sum(axis=(-2, -1)))
    margins = [
        slices.label(np.where(unknown[..., None], 0.0, side), BIRTHPLACE, dim).rename(name)
        for side, dim, name in ((leaving, ORIGIN, "start"), (arriving, DESTINATION, "end"))
    ]
    offset = np.nan_to_num(offset, nan=1.0)
    seed = slices.label(offset[..., 0, :, :], *MATRIX) if shared else slices.label(offset, *MOVERS)
    fitted = fit_margins(margins, offset=seed)["fitted"]
    movers = fitted.transpose(*slices.batch, *MOVERS).values
    movers[unknown] = np.nan
    stayers = stayers + diagonal(movers)
    diagonal(movers)[...] = 0.0
    return movers, stayers


def by_differences(given: Mapping[str, Array], *, reverse: bool) -> Array:
    """A rise in the foreign-born came from their birthplace; with `reverse`, a fall went home."""
    change = tables.foreign_born(given["end"] - given["start"])
    falls = np.maximum(-change, 0) if reverse else np.zeros_like(change)
    return tables.to_and_from_home(np.maximum(change, 0), falls)


def by_rates(given: Mapping[str, Array], slices: Slices) -> Array:
    """Dennett's method: a total, shared out as the foreign-born are at the start."""
    migrants = given.get("total")
    if migrants is None:
        start, end = (with_native_born(given, name, slices) for name in ("start", "end"))
        deaths = given.get("deaths", np.zeros(()))
        deaths = deaths.sum(axis=-2) if deaths.ndim == start.ndim else deaths
        net = (end - start).sum(axis=-2) - given.get("births", 0.0) + deaths
        migrants = np.abs(net).sum(axis=-1)
        warn_unless_balanced(given, start, end, migrants, slices)
        if not any(given[name].any() for name in ("births", "deaths") if name in given):
            growth = net.sum(axis=-1)
            if (grown := np.abs(growth) > 0.01 * migrants + 1e-9 * start.sum(axis=(-2, -1))).any():
                warn(
                    f"The population changes in all ({slices.cells(grown, growth)}), and that is "
                    "counted as net migration. Give `births` and `deaths`, or `total`.",
                    AssumptionWarning,
                )
    foreign = tables.foreign_born(given["start"])[..., : given["start"].shape[-1], :]
    everyone = foreign.sum(axis=(-2, -1))
    slices.refuse(
        (everyone == 0) & (migrants > 0),
        migrants,
        (),
        "`start` has no one outside their birthplace by whom to share out the migrants",
        "Use `method='pseudo-bayes'`.",
    )
    outward = (
        tables.foreign_born(given["start"]) * tables.share(migrants, everyone)[..., None, None]
    )
    return tables.to_and_from_home(outward, np.zeros_like(outward))
