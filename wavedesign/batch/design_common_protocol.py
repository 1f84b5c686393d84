"""`design_common_protocol`: one protocol that suits every row of a table."""

from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

from wavedesign.batch.design_protocol_batch import protocol_requests
from wavedesign.batch.rows import Rows
from wavedesign.core import Protocol
from wavedesign.errors import InputError
from wavedesign.optimizer.common_limits import site_of
from wavedesign.optimizer.limits import Limits
from wavedesign.protocols.design_protocol import solve_protocol
from wavedesign.protocols.protocol_request import ProtocolRequest


def design_common_protocol(
    table: Rows, *, progress: Callable[[int, int], None] | None = None, **defaults: Any
) -> Protocol:
    """One protocol that every scanner in a table can play, for a study at several sites.

    It keeps the strictest of each limit, on a raster that all the scanners' rasters divide. The
    arguments are those of `design_protocol_batch`. Rows may differ in their limits only.
    It stores each row's scanner, so that `export` can write and check each `site`'s own files.

    Examples:
        >>> import wavedesign as wd
        >>> sites = [{"name": "north", "gmax": 80}, {"name": "south", "gmax": 60}]
        >>> protocol = wd.design_common_protocol(sites, points=[(23, 33), (31, 20)], b=2)
        >>> protocol.scanner.gmax
        60.0
    """
    rows = protocol_requests(table, defaults)
    requests = [row.request for row in rows]
    shared = [each.name for each in fields(ProtocolRequest) if each.name not in ("limits", "defaulted")]
    differing = [
        name for name in shared if any(getattr(each, name) != getattr(requests[0], name) for each in requests)
    ]
    if differing:
        words = {"given_b": "b", "pores": "match_sizes", "precision": "the settings of optimize"}
        listed = " and ".join(words.get(name, name) for name in differing)
        raise InputError(f"The rows differ in {listed}, but one common protocol has one value of that.")
    defaulted = tuple(
        name for name in requests[0].defaulted if all(name in each.defaulted for each in requests)
    )
    asked = replace(
        requests[0], limits=Limits.common_to([each.limits for each in requests]), defaulted=defaulted
    )
    protocol = solve_protocol(asked, progress)
    names = [row.name for row in rows]
    # Rows that share a name are told apart as their folders would be.
    keys = names if len(set(names)) == len(names) else [row.stem for row in rows]
    sites = {key: site_of(each.limits) for key, each in zip(keys, requests, strict=True)}
    return replace(protocol, request={**protocol.request, "common_to": names}, sites=sites)
