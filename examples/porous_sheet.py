"""A thin perforated sheet: its plane-stress stiffness, and the stress at its holes."""

import numpy as np

from exactcell import Material, disk_array, homogenize

phases = {0: Material.isotropic(E=70, nu=0.33), 1: Material.void()}
sheet = homogenize(disk_array(0.2, "hexagonal"), phases, plane_stress=True, fields=True)

young = 1 / np.linalg.inv(sheet.plane_stress)[0, 0]
print(f"Young's modulus of the sheet: {young:.2f}; Q11 lies in {sheet.bracket('Q11')}")
assert sheet.fields is not None
peak = sheet.fields.under(stress=[1, 0, 0]).peaks[0]["stress"][0]
print(f"stress concentration in a thick plate with the same holes: {peak:.2f}")
