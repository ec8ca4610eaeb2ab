# Build from the repository's root: docker build -f deploy/Dockerfile -t bamstream .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md constraints.txt /source/
COPY bamstream /source/bamstream
COPY simulator /source/simulator
RUN python -m venv /opt/bamstream \
    && /opt/bamstream/bin/pip install --no-cache-dir -c /source/constraints.txt "/source[all]"

FROM python:3.11-slim
COPY --from=build /opt/bamstream /opt/bamstream
RUN useradd --uid 10001 --no-create-home bamstream \
    && install -d -o bamstream -g bamstream /data /control
# Only /data and a socket in /control are ever written, so the rest may be read-only.
ENV PATH=/opt/bamstream/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    OPENBLAS_NUM_THREADS=1 \
    NUMBA_CACHE_DIR=/data/.kernels \
    BAMSTREAM_DATA_DIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 5556
CMD ["bamstream", "serve", "--publish", "tcp://0.0.0.0:5556"]
