"""Draw one cell of each generator, for docs/cells.md."""

from pathlib import Path

from matplotlib.figure import Figure

from meshes import GENERATORS

PICTURE = Path(__file__).parents[1] / "docs" / "gallery.png"
EXAMPLES = [
    ("disk_array", (0.5, "hexagonal")),
    ("coated_fibre", (0.4, 0.05)),
    ("laminate", ((0.3, 0.7), 45)),
    ("checkerboard", ()),
    ("random_fibres", (30, 0.55)),
    ("voronoi_grains", (20, 0.85)),
    ("sphere_array", (0.3, "bcc")),
    ("random_spheres", (20, 0.2)),
    ("voronoi_volume", (8,)),
    ("short_fibres", (100, 0.1, 12, (0.75, 0.2, 0.05))),
    ("strut_lattice", ("octet", 0.05)),
    ("strut_lattice", ("kelvin", 0.05)),
    ("tpms", ("gyroid", 0.3)),
    ("weave", ("plain", 0.8, 0.2, 1)),
    ("weave", ("twill", 0.8, 0.2, 1)),
    ("weave", ("satin", 0.8, 0.2, 1)),
]


def gallery() -> Figure:
    figure = Figure(figsize=(11, 10.5), layout="constrained")
    for (name, arguments), panel in zip(EXAMPLES, figure.subplots(4, 4).flat, strict=True):
        if name == "weave":
            GENERATORS[name](*arguments, weft_label=2).plot_solid(panel)
        else:
            GENERATORS[name](*arguments).plot(panel)
        panel.get_legend().remove()
        panel.set_axis_off()
        panel.set_title(f"{name}\n({', '.join(map(repr, arguments))})", fontsize=9)
    return figure


if __name__ == "__main__":
    gallery().savefig(PICTURE, dpi=90)
