"""Rigid transforms and the ways controllers write them."""
