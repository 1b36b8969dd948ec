# From the repository's root: docker build -f deploy/Dockerfile -t rowgate .

FROM rust:1.95-bookworm AS build
RUN apt-get update && apt-get install --yes --no-install-recommends cmake
WORKDIR /src
COPY Cargo.toml Cargo.lock README.md ./
COPY config config
COPY migrations migrations
COPY src src
RUN cargo install --locked --path . --root /out

FROM debian:bookworm-slim
RUN apt-get update && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner=65532 --group=65532 /var/lib/rowgate
COPY --from=build /out/bin/rowgate /usr/local/bin/rowgate
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
WORKDIR /var/lib/rowgate
EXPOSE 8080 9090
ENTRYPOINT ["rowgate"]
CMD ["serve", "--config", "/etc/rowgate/rowgate.toml"]
