"""Benchmarks and studies. docs/benchmarks.md holds their results."""
