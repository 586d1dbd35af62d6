"""Adaptive trials with synthetic controls."""
