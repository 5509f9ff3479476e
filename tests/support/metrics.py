"""Reads what /metrics serves."""

from prometheus_client.parser import text_string_to_metric_families


async def scrape(http):
    families = text_string_to_metric_families((await http.get("/metrics")).text)
    return {
        (sample.name, *(sample.labels[name] for name in sorted(sample.labels))): sample.value
        for family in families
        for sample in family.samples
    }
