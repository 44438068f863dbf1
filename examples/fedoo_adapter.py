"""Put fedoo before the judge: `exactcell verify fedoo_adapter:solve`, from this folder."""

from typing import Any

import fedoo
import numpy as np

# fedoo orders a 6x6 as 11, 22, 33, 12, 13, 23.
IN_PLANE, ITS_ORDER = [0, 1, 3], [0, 1, 2, 5, 4, 3]


def solve(labels: Any, stiffnesses: dict[int, Any]) -> Any:
    """The periodic plane-strain stiffness, on bilinear elements."""
    if not all(C.any() for C in stiffnesses.values()):
        raise NotImplementedError("this adapter does not cut holes")
    fedoo.ModelingSpace("2Dplane")
    rows, columns = labels.shape
    mesh = fedoo.mesh.rectangle_mesh(columns + 1, rows + 1, elm_type="quad4")
    elements = labels[::-1].ravel()  # fedoo counts rows from the bottom
    table = np.zeros((elements.max() + 1, 6, 6))
    for label, C in stiffnesses.items():
        if len(C) == 6:
            table[label] = C[np.ix_(ITS_ORDER, ITS_ORDER)]
        else:
            table[label][np.ix_(IN_PLANE, IN_PLANE)] = C
    moduli = np.tile(table[elements].transpose(1, 2, 0), 4)  # at four Gauss points
    law = fedoo.constitutivelaw.ElasticAnisotropic(moduli)
    assembly = fedoo.Assembly.create(fedoo.weakform.StressEquilibrium(law), mesh)
    return fedoo.homogen.get_homogenized_stiffness(assembly)
