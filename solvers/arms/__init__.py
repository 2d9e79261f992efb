"""Nominal models of serial arms."""
