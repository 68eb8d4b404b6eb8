"""A 3D window, through open3d."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from arboris.arrays import Floats
from arboris.errors import InputError
from arboris.geometry.mesh import Mesh
from arboris.rays.bodies import load_open3d

_POINT_COLOUR = (0.15, 0.4, 0.85)
_NO_WINDOW = (
    "No 3D window can be opened: there is no display, or it has no OpenGL. Run this on a desktop, or export with "
    "--format ply and open the files elsewhere."
)


def show(mesh: Mesh, xyz: Floats, title: str, picture: Path | None, tick: Callable[[], None]) -> None:
    """Show a coloured mesh and points, calling `tick` until the window is closed; or save a `picture` of them."""
    # Without a display open3d would draw, for ever, in a window that nobody can close.
    if picture is None and sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        raise InputError(_NO_WINDOW)
    open3d = load_open3d()
    vectors = open3d.utility.Vector3dVector
    surface = open3d.geometry.TriangleMesh(
        vectors(mesh.vertices), open3d.utility.Vector3iVector(mesh.faces.astype(np.int32))
    )
    surface.vertex_colors = vectors(np.asarray(mesh.colours) / 255)
    window = open3d.visualization.Visualizer()
    # Its warnings would go to standard output, which is for results.
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        if not window.create_window(title, 1200, 900, visible=picture is None) or window.get_render_option() is None:
            raise InputError(_NO_WINDOW)
        try:
            window.add_geometry(surface.compute_vertex_normals())
            if len(xyz):
                window.add_geometry(open3d.geometry.PointCloud(vectors(xyz)).paint_uniform_color(_POINT_COLOUR))
            window.get_render_option().point_size = 1
            window.get_render_option().mesh_show_back_face = True
            window.get_view_control().set_front([0, -1, 0.15])
            window.get_view_control().set_up([0, 0, 1])
            if picture is not None:
                window.capture_screen_image(str(picture), do_render=True)
            while picture is None and window.poll_events():
                tick()
                time.sleep(0.01)
        finally:
            window.destroy_window()
