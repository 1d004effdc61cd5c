"""From a GeoJSON or TopoJSON file to SVG paths: read, project, draw."""
