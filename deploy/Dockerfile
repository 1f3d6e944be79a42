# From the repository's root: docker build --file deploy/Dockerfile --tag davs3 .
FROM python:3.11-slim AS build
COPY pyproject.toml README.md /source/
COPY davs3 /source/davs3
RUN python -m venv /opt/davs3 && /opt/davs3/bin/pip install --no-cache-dir /source

FROM python:3.11-slim
RUN groupadd --gid 10001 davs3 \
    && useradd --uid 10001 --gid davs3 --home-dir /var/lib/davs3 --shell /usr/sbin/nologin davs3 \
    && install --directory --owner davs3 --group davs3 --mode 700 /var/lib/davs3 /var/cache/davs3
COPY --from=build /opt/davs3 /opt/davs3
ENV PATH=/opt/davs3/bin:$PATH \
    DAVS3_HOST=0.0.0.0 \
    DAVS3_VOLUME=/var/lib/davs3/volume \
    DAVS3_USERS_FILE=/var/lib/davs3/users.yaml \
    DAVS3_CACHE_DIR=/var/cache/davs3
USER 10001:10001
VOLUME ["/var/lib/davs3", "/var/cache/davs3"]
EXPOSE 8080
ENTRYPOINT ["davs3"]
CMD ["serve"]
