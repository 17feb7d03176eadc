"""A store's status as Prometheus metrics."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

Facts = dict[str, Any]


def metrics_of(store: str, info: Facts, clock_lag: float | None) -> str:
    return generate_latest(_Status(store, info, clock_lag)).decode()


@dataclass
class _Status(Collector):
    store: str
    info: Facts
    clock_lag: float | None

    def collect(self) -> Iterator[Metric]:
        info, status, edges, queries = self.info, self.info["status"], self.info["edges"], self.info["queries"]
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        single = {
            "writer_running": (gauge, "Whether a writer has the store open.", status["has_writer"]),
            "last_commit_timestamp_seconds": (gauge, "When the store last committed.", status["committed_at"]),
            "clock_lag_seconds": (gauge, "How far the store's clock is behind the machine's.", self.clock_lag),
            "events": (counter, "Inserts, deletions, advances and updates.", info["events"]),
            "vertices": (gauge, "Vertices.", info["vertices"]),
            "file_bytes": (gauge, "The size of the store's file.", info["bytes"]["file"]),
            "broken_rules": (gauge, "Rules whose file cannot be used as it is.", len(status["broken_rules"])),
        }
        for name, (kind, text, value) in single.items():
            yield self._family(kind, name, text, None, {"": value})
        tiers, fates = ("memory", "disk"), ("inserted", "expired", "deleted", "late")
        yield self._family(gauge, "live_edges", "Live edges.", "tier", {tier: edges[tier] for tier in tiers})
        yield self._family(
            counter, "edges", "Edges in the store's life.", "fate", {fate: edges[fate] for fate in fates}
        )
        feed = info["changes"]
        nexts = {name: feed["oldest"] if last is None else last + 1 for name, last in feed["consumers"].items()}
        waiting = {name: feed["next"] - seq for name, seq in nexts.items()}
        yield self._family(gauge, "consumer_next_seq", "The change that the consumer gets next.", "consumer", nexts)
        yield self._family(gauge, "consumer_waiting_changes", "Changes that it has yet to get.", "consumer", waiting)
        suspended = {name: query["state"] == "suspended" for name, query in queries.items()}
        yield self._family(gauge, "query_suspended", "Whether the query is suspended.", "query", suspended)
        yield self._family(counter, "query_work_seconds", "Time spent on the query.", "query", status["work_seconds"])
        for change in ("added", "removed"):
            rows = {name: query[change] for name, query in queries.items()}
            yield self._family(counter, f"query_rows_{change}", f"Rows that the query has {change}.", "query", rows)

    def _family(self, kind: Any, name: str, text: str, label: str | None, values: Facts) -> Metric:
        family = kind(f"mnemonic_{name}", text, labels=["store", label] if label else ["store"])
        for key, value in values.items():
            if value is not None:
                family.add_metric([self.store, key], value)
        return family
