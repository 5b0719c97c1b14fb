# From the repository's root: docker build -f deploy/Dockerfile -t regulars .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
# The caches keep librdkafka and OpenSSL, which take most of the first build.
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin regulars && cp target/release/regulars /usr/local/bin/

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && install -d -o 10001 -g 10001 /var/lib/regulars/data /var/lib/regulars/state
COPY --from=build /usr/local/bin/regulars /usr/local/bin/
USER 10001:10001
WORKDIR /var/lib/regulars
# Listening on every address takes a token, or REGULARS_ALLOW_UNAUTHENTICATED=true.
ENV REGULARS_DATA=/var/lib/regulars/data \
    REGULARS_STATE=/var/lib/regulars/state \
    REGULARS_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["regulars"]
CMD ["run"]
