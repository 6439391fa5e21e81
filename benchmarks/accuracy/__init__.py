"""Forecast accuracy on real data, beside what a quant would otherwise use."""
