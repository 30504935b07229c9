"""Summaries and plots. Nothing computes from them."""
