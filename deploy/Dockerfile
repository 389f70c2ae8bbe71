# From the repository's root: docker build -f deploy/Dockerfile -t coca-stream .
ARG PYTHON=3.11

FROM python:${PYTHON}-slim AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
# A recent pip takes the versions of the build's own tools from the second.
ENV PIP_CONSTRAINT=/source/constraints.txt PIP_BUILD_CONSTRAINT=/source/constraints.txt
WORKDIR /source
# The dependencies first, so that a change to the code does not fetch them again.
COPY pyproject.toml constraints.txt ./
RUN python -m venv --without-pip /opt/coca-stream \
    && python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; print(*project['dependencies'], *project['optional-dependencies']['web'], sep='\n')" >/tmp/requirements.txt \
    && pip --python /opt/coca-stream/bin/python install --quiet -r /tmp/requirements.txt \
    && find /opt/coca-stream/lib/*/site-packages/numba /opt/coca-stream/lib/*/site-packages/numpy -type d -name tests -prune -exec rm -r {} +
# Of plotly, `serve` needs the script alone, and the __init__.py by which it finds it.
RUN cd /opt/coca-stream/lib/*/site-packages/plotly \
    && find . -type f ! -path ./__init__.py ! -path ./package_data/plotly.min.js -delete \
    && find . -type d -empty -delete \
    && rm -rf /opt/coca-stream/share/jupyter
COPY . .
RUN pip --python /opt/coca-stream/bin/python install --quiet --no-deps .
# Kernels for any processor, and faster ones for those with AVX2. launch.sh chooses at each start.
RUN export NUMBA_CPU_FEATURES="" \
    && NUMBA_CPU_NAME=generic /opt/coca-stream/bin/coca-stream compile \
    && if ld.so --help | grep -q 'x86-64-v3 (supported'; then \
        NUMBA_CPU_NAME=x86-64-v3 /opt/coca-stream/bin/coca-stream compile && touch /opt/coca-stream/has-x86-64-v3; \
    fi
RUN install -D -m 755 deploy/launch.sh /out/coca-stream \
    && find /opt/coca-stream ! -type l ! -perm -a+r -exec chmod a+rX {} +

FROM python:${PYTHON}-slim
COPY --from=build /opt/coca-stream /opt/coca-stream
COPY --from=build /out/coca-stream /usr/local/bin/coca-stream
# For the index of `serve`. A new volume on this folder takes its owner.
RUN install -d -o 10001 -g 10001 /var/lib/coca-stream
ENV PYTHONUNBUFFERED=1
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENTRYPOINT ["coca-stream"]
CMD ["run"]
