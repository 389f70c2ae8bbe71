# From the repository's root: docker build -f deploy/Dockerfile -t coca-stream .
ARG PYTHON=3.11

FROM python:${PYTHON}-slim AS base
# numba compiles for the processor that it finds, and compiles again on any other. Naming one makes
# the kernels below serve every machine. x86-64-v3 (AVX2) scans faster, where all of yours have it.
ARG CPU=generic
ENV NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES="" PATH=/opt/coca-stream/bin:$PATH PYTHONUNBUFFERED=1

FROM base AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
# The dependencies first, so that a change to the code does not fetch them again.
COPY pyproject.toml .
RUN python -m venv --without-pip /opt/coca-stream \
    && python -c "import tomllib; print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['dependencies'], sep='\n')" >/tmp/requirements.txt \
    && pip --python /opt/coca-stream/bin/python install --quiet -r /tmp/requirements.txt \
    && find /opt/coca-stream/lib/*/site-packages/numba /opt/coca-stream/lib/*/site-packages/numpy -type d -name tests -prune -exec rm -r {} +
COPY . .
RUN pip --python /opt/coca-stream/bin/python install --quiet --no-deps . \
    && coca-stream compile \
    && chmod -R a+rX /opt/coca-stream

FROM base
COPY --from=build /opt/coca-stream /opt/coca-stream
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENTRYPOINT ["coca-stream"]
CMD ["run"]
