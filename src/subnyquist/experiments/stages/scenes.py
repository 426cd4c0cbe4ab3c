"""The part of a scene that an experiment observes."""

from dataclasses import replace
from typing import Any

from subnyquist.physics.scene import Scene


def chosen_scene(file: Any, middle: int | None) -> Scene:
    """What the scene's reader gave, at its first wavelength, and perhaps only its `middle`."""
    scene: Scene = file.scene
    if scene.stokes.ndim == 4:
        scene = replace(scene, stokes=scene.stokes[:, :, 0])
    if middle is None:
        return scene
    top, left = (max((size - middle) // 2, 0) for size in scene.stokes.shape[:2])
    return replace(scene, region=(slice(top, top + middle), slice(left, left + middle)))
