"""A hosting capacity as GeoJSON (RFC 7946)."""

import json
import warnings
from pathlib import Path

import numpy as np

from ..connection.capacity import CapacityData
from ..errors import StudyWarning
from ..results.record import bus_points
from ..study.arrays import names
from .atomic import replacing
from .capacity_words import described
from .geography import could_be_degrees, is_diagram


def write_geojson(capacity: CapacityData, path: str | Path) -> None:
    """A feature per bus. Warns of each reason for which a GIS would show a bus nowhere, or in the wrong place."""
    everywhere, rows = bus_points(capacity.net), described(capacity)
    points, doubts = everywhere.loc[rows.index], []
    if len(lacking := points.index[points.x.isna()]):
        doubts.append(f"Without geodata, the GeoJSON has no geometry for {names('bus', lacking)}.")
    if not could_be_degrees(everywhere):
        rows, points = rows.join(points), points * np.nan
        doubts.append(
            "The geodata are not longitude and latitude, so the GeoJSON has no geometry, and holds them as the "
            "properties x and y. pandapower.plotting.geo.convert_crs converts a net."
        )
    elif is_diagram(capacity.net, everywhere):
        doubts.append(
            "The geodata seem to be those of a diagram: as longitude and latitude, they lie far further apart than "
            "the lines are long. The GeoJSON has them as they are."
        )
    rows = rows.assign(p_mw=rows.p_mw.replace(np.inf, np.nan)).reset_index()
    features = [
        {
            "type": "Feature", "id": row["bus"], "properties": row,
            "geometry": None if np.isnan(x) else {"type": "Point", "coordinates": [x, y]},
        }
        for row, (x, y) in zip(
            rows.astype(object).where(rows.notna(), None).to_dict("records"), points.to_numpy().tolist(), strict=True
        )
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, allow_nan=False, ensure_ascii=False)
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    for doubt in doubts:
        warnings.warn(doubt, StudyWarning, stacklevel=3)
