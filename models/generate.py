"""Write the sample clouds in this directory: python -m models.generate"""

from pathlib import Path

import numpy as np

from models import shapes


def main() -> None:
    output_directory = Path(__file__).parent
    points, normals = shapes.knot(20_000)
    phase = np.linspace(0, 2 * np.pi, len(points))[:, None] + [0, 2.1, 4.2]
    shapes.write_ply(output_directory / "knot.ply", points, normals, 0.62 + 0.3 * np.cos(phase))
    shapes.write_ply(output_directory / "torus.ply", *shapes.torus(10_100))
    np.savetxt(output_directory / "flower.txt", np.hstack(shapes.flower(509)), "%.6f")


if __name__ == "__main__":
    main()
