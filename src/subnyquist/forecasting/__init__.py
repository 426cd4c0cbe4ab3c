"""From a camera's data sheet to the errors that it would reach on a scene."""
