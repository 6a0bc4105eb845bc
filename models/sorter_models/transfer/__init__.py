"""Moving a model to another camera, or to the same one after a service."""
