"""What a plate adds to a grid: curvatures as loads, and the forces of transverse shear."""
