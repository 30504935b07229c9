"""Combine the fits of one model to several imputations of its data."""
