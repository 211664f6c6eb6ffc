"""From a user's arguments to the reduced form that samplers and integrators work on."""
