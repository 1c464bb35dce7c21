"""This module describes the last search for common causes, for the page and the API alike."""

from typing import Any
from urllib.parse import urlencode

from edgewatch.collector.causes.analyst import Result
from edgewatch.collector.causes.finding import Finding, Selection

_MOST_NODES = 200
"""A finding lists this many nodes, and so does its link. More could pass a proxy's limit on an address."""


def describe(result: Result) -> dict[str, Any]:
    return vars(result) | {"findings": [_describe(finding) for finding in result.findings]}


def _describe(finding: Finding) -> dict[str, Any]:
    query = _query(finding.alerts)
    return {
        "kind": finding.kind,
        "sentence": finding.sentence,
        "counts": dict(finding.counts),
        "nodes": [str(origin) for origin in finding.nodes[:_MOST_NODES]],
        "query": query,
        "link": f"/alerts?{urlencode(query)}",
    }


def _query(selection: Selection) -> dict[str, str]:
    """Return the parameters that list these alerts."""
    query = {
        "tag": next((f"{name}={value}" for name, value in selection.tags.items()), None),
        "site": selection.site,
        "nodes": ",".join(map(str, selection.nodes[:_MOST_NODES])),
        "detector": selection.detector,
        "series": selection.series,
        "since": selection.since and int(selection.since),
        "until": selection.until and int(selection.until) + 1,
    }
    return {name: str(value) for name, value in query.items() if value}
