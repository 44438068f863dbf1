#!/usr/bin/env bash
# Install exactcell and its stack into a virtual environment: install.sh FOLDER.
# ROUTE=existing, wheels or system overrides the choice of route.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=$(realpath -m -- "$1")
# An activated copy of the environment must not pass for the machine's own Python.
PATH=$(tr : '\n' <<<"$PATH" | grep -vxF "$venv/bin" | paste -sd:)

fail() { echo "error: $*" >&2; exit 1; }

# Install those of the Debian packages that are missing, saying so first.
need() {
  command -v dpkg-query >/dev/null || { echo "Not Debian or Ubuntu: assuming you have $*."; return; }
  local missing=() package as_root=()
  for package in "$@"; do
    dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  [ ${#missing[@]} -gt 0 ] || return 0
  echo "Installing system packages with apt-get: ${missing[*]}"
  if [ "$(id -u)" != 0 ]; then
    command -v sudo >/dev/null || fail "this needs root. Ask for: apt-get install ${missing[*]}"
    as_root=(sudo)
  fi
  "${as_root[@]}" apt-get update -qq || echo "Some package lists could not be refreshed."
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq -o DPkg::Lock::Timeout=300 --no-install-recommends "${missing[@]}" >/dev/null
}

# One test runs a material card in CalculiX, and is skipped without it.
if [ "$1" = --calculix ]; then
  command -v ccx >/dev/null || (need calculix-ccx) || echo "Going on without CalculiX."
  exit
fi

wheel_python() {
  [ "$(uname -sm)" = "Linux x86_64" ] || return 0
  # The DOLFINx wheel needs glibc 2.34.
  printf 'glibc 2.34\n%s\n' "$(getconf GNU_LIBC_VERSION 2>/dev/null)" | sort -CV || return 0
  local name candidate
  for name in python3.12 python3.13 python3; do
    for candidate in $(command -v $name) $(pyenv whence --path $name 2>/dev/null); do
      if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; then
        echo "$candidate"
        return
      fi
    done
  done
}

has_own_dolfinx() {
  python3 - 2>/dev/null <<'PY'
import importlib.util, sys
found = importlib.util.find_spec("dolfinx")
# Debian's own copy is the system route, and a virtual environment cannot be built upon.
sys.exit(not found or found.origin.startswith("/usr/lib/") or sys.prefix != sys.base_prefix)
PY
}

route=${ROUTE:-}
if [ -z "$route" ]; then
  if has_own_dolfinx; then route=existing
  elif [ -n "$(wheel_python)" ]; then route=wheels
  else route=system; fi
fi
if [ -e "$venv" ] && [ ! -e "$venv/pyvenv.cfg" ] && [ -n "$(ls -A "$venv")" ]; then
  fail "$venv exists and is no virtual environment. Move it away."
fi
# Packages that you added stay, unless the route changes.
clear=(--clear)
if [ "$(cat "$venv/route" 2>/dev/null || echo "$route")" = "$route" ]; then clear=(); fi
echo "Installing into $1 by the $route route."
pip=("$venv/bin/python" -m pip install --quiet --disable-pip-version-check)
graphics=(libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1)
dependencies=()

case $route in
  existing)
    python3 -m venv "${clear[@]}" --system-site-packages "$venv"
    "$venv/bin/python" -c 'import gmsh' 2>/dev/null || "${pip[@]}" "$(grep ^gmsh requirements/wheels.txt)"
    ;;
  wheels)
    python=$(wheel_python)
    [ -n "$python" ] || fail "the wheels need Linux x86-64, glibc 2.34 and Python 3.12 or later. Try ROUTE=system."
    need gcc libc6-dev "${graphics[@]}"
    if [[ $python == /usr/bin/* || $python == /bin/* ]]; then
      name=$(basename "$(realpath "$python")")
      need "$name-venv" "$name-dev"
    fi
    "$python" -m venv "${clear[@]}" "$venv"
    "${pip[@]}" -r requirements/wheels.txt
    # The DOLFINx wheel does not look for MPICH's library, and would fail unless mpi4py came first.
    ln -sfn "$venv/lib/libmpi.so.12" "$venv/lib/mpich" "$venv"/lib/python3.*/site-packages/dolfinx_solver/lib/
    ;;
  system)
    command -v apt-get >/dev/null || fail "no route fits this machine. See docs/installing.md."
    # Without OpenBLAS, Debian's reference BLAS factorizes several times slower.
    need gcc libopenblas0-pthread openmpi-bin python3-{dev,venv,dolfinx,gmsh,h5py,jinja2,matplotlib,meshio,pil} \
      python3-{pint,psutil,rich,scipy,setuptools,threadpoolctl,tifffile}
    /usr/bin/python3 -m venv "${clear[@]}" --system-site-packages "$venv"
    cp scripts/open-mpirun.sh "$venv/bin/mpirun"
    # pip does not recognize Debian's h5py, and its own would clash with DOLFINx's HDF5.
    dependencies=(--no-deps)
    # Debian 12 has no imagecodecs. This release is the last that takes its NumPy.
    "${pip[@]}" --no-deps imagecodecs==2024.12.30
    ;;
  *) fail "ROUTE must be existing, wheels or system." ;;
esac
echo "$route" >"$venv/route"
"${pip[@]}" --no-deps -r requirements/formats.txt || echo "Going on without the extra for file formats."
# No tool may replace the NumPy that the stack was built with.
"${pip[@]}" -r requirements/tools.txt "numpy==$("$venv/bin/python" -c 'import numpy; print(numpy.__version__)')"
"${pip[@]}" "${dependencies[@]}" --editable .
if [ "$route" != wheels ]; then
  # mypy reads the pinned NumPy's annotations, since those of NumPy 2.2 reject sound code.
  "${pip[@]}" --no-deps --upgrade --target "$venv/typing" \
    "$(grep ^numpy requirements/wheels.txt); python_version >= '3.12'" >/dev/null
fi
