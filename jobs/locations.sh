# Where the environments live. Sourced by install.sh and env.sh with HPCMS_ROOT set.
#
# Two layers, each named after a hash of its pins: Firedrake, which is slow to build,
# and a thin environment on top of it that holds the pure wheels.

hpcms_hash() { cat "$@" | sha256sum | cut -c1-12; }

HPCMS_HOME=${HPCMS_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/hpcms}
# Python reports paths in this form, and they are compared below.
HPCMS_HOME=$(realpath --canonicalize-missing --no-symlinks -- "$HPCMS_HOME")
HPCMS_PINS=$HPCMS_ROOT/jobs/pins

# PETSc, MPI and the compilers come from conda-forge, or from Debian and PETSc's source. A finished
# build is kept, since a batch job may not have conda on its PATH.
hpcms_build() {
    local pins=petsc.txt
    [ "$1" = firedrake ] || pins=conda.txt
    echo "$HPCMS_HOME/$1-$(hpcms_hash "$HPCMS_PINS/firedrake.txt" "$HPCMS_PINS/$pins")"
}
HPCMS_CONDA=$(command -v micromamba || command -v mamba || command -v conda || true)
if [ -z "${HPCMS_PETSC:-}" ]; then
    if [ -e "$(hpcms_build firedrake)/steps/firedrake.done" ]; then
        HPCMS_PETSC=source
    elif [ -e "$(hpcms_build conda-firedrake)/steps/firedrake.done" ] || [ -n "$HPCMS_CONDA" ]; then
        HPCMS_PETSC=conda-forge
    else
        HPCMS_PETSC=source
    fi
fi
if [ "$HPCMS_PETSC" = conda-forge ]; then
    HPCMS_BUILD=$(hpcms_build conda-firedrake)
else
    HPCMS_BUILD=$(hpcms_build firedrake)
fi
HPCMS_TOOLS=$HPCMS_BUILD/conda

# conda-forge's mpicc looks for compilers under names that only conda's own activation provides.
hpcms_use_conda_tools() {
    export PATH=$HPCMS_TOOLS/bin:$PATH PETSC_DIR=$HPCMS_TOOLS OMPI_CC=gcc OMPI_CXX=g++ OMPI_FC=gfortran
}

# Prefer a Firedrake that the user has activated. Ours is recognised by its location.
if [ -z "${HPCMS_FIREDRAKE_PYTHON:-}" ]; then
    HPCMS_FIREDRAKE_PYTHON=$(python3 -c '
import importlib.util, sys
found = importlib.util.find_spec("firedrake")
if found and found.origin and not found.origin.startswith(sys.argv[1]):
    print(sys.executable)' "$HPCMS_HOME/" 2>/dev/null || true)
fi
HPCMS_BASE_PYTHON=${HPCMS_FIREDRAKE_PYTHON:-$HPCMS_BUILD/bin/python}
HPCMS_ENV=$HPCMS_HOME/env-$(echo "$HPCMS_BASE_PYTHON" | hpcms_hash - "$HPCMS_PINS/python.txt")
