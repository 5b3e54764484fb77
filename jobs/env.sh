# Activates the environment that jobs/install.sh made:  . jobs/env.sh
HPCMS_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]:-$0}")/.." && pwd)
. "$HPCMS_ROOT/jobs/locations.sh"
if [ ! -e "$HPCMS_ENV/steps/python_packages.done" ]; then
    echo "hpcms is not installed yet: run make install in $HPCMS_ROOT" >&2
    return 1
fi

export HPCMS_HOME HPCMS_FIREDRAKE_PYTHON
if [ -z "$HPCMS_FIREDRAKE_PYTHON" ]; then
    unset PETSC_DIR PETSC_ARCH
    [ "$HPCMS_PETSC" != conda-forge ] || hpcms_use_conda_tools
fi
export PATH=$HPCMS_ROOT/jobs/bin:$HPCMS_ENV/bin:$PATH
# The environment is shared between clones, so the code comes from this one.
export PYTHONPATH=$HPCMS_ROOT${PYTHONPATH:+:$PYTHONPATH}
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
if [ "$(id -u)" -eq 0 ]; then
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
fi
