# From the repository's root: docker build -f deploy/Dockerfile -t ossmf:local .
FROM python:3.11-slim AS build
# Such as [dask].
ARG EXTRAS=""
COPY . /source
RUN python -m venv /opt/ossmf && /opt/ossmf/bin/pip install --no-cache-dir "/source${EXTRAS}"
# Numba's cache may compare the sources' times, and an image keeps only whole seconds.
RUN find /opt/ossmf/lib/*/site-packages/ossmf/core -name '*.py' -exec touch -d "@$(date +%s)" {} +

FROM python:3.11-slim
COPY --from=build /opt/ossmf /opt/ossmf
# A new volume takes its owner from the folder that it covers.
RUN useradd --uid 10001 --user-group --no-create-home ossmf \
    && install -d -o ossmf -g ossmf -m 700 /data /var/cache/ossmf /keys/broker /keys/worker /keys/page
ENV PATH=/opt/ossmf/bin:$PATH NUMBA_CACHE_DIR=/var/cache/ossmf OSSMF_JSON_LOGS=1
USER 10001:10001
WORKDIR /data
# Workers on this kind of processor start with their kernels compiled. Others compile into the same folder.
RUN ["python", "-c", "from ossmf.workers.pools.compile_kernels import compile_kernels; compile_kernels()"]
ENTRYPOINT ["ossmf"]
CMD ["--help"]
