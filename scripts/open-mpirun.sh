#!/bin/sh
# Open MPI's mpirun, allowed to start more ranks than cores, and to run in a container as root.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
exec /usr/bin/mpirun.openmpi --oversubscribe "$@"
