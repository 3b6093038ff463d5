"""Applying rules to facts."""
