"""From a run's draws to a model's fit."""
