# Not built by the project's tests. From the repository's root: docker build -f deploy/Dockerfile .
FROM python:3.11.15-slim
COPY . /source
RUN pip install --no-cache-dir --constraint /source/requirements.lock '/source[postgres]' \
    && rm -r /source && install -d -o 1883 -g 1883 /data /shared
# Mosquitto's own user, so that the two can share the password file and a signal.
USER 1883:1883
ENV PULSETRAIN_DATA_DIR=/data NUMBA_CACHE_DIR=/data/kernels HOME=/data
ENTRYPOINT ["pulsetrain", "serve"]
