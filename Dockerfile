FROM node:22-bookworm-slim AS node

FROM rust:1.95-bookworm AS build
# The cargo build makes the console with Node.js.
ENV STROP_BUILD_CONSOLE=yes
COPY --from=node /usr/local/ /usr/local/
WORKDIR /src
COPY . .
RUN cargo build --release --locked --bin strop

FROM debian:bookworm-slim
# For an identity provider's or PostgreSQL's TLS.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 10001 --home-dir /data strop \
    && install -d -o strop -g strop -m 0700 /data
COPY --from=build /src/target/release/strop /usr/local/bin/strop
USER 10001
ENV STROP_DATA_DIR=/data STROP_LISTEN=0.0.0.0:4000 STROP_HTTP=0.0.0.0:8080
VOLUME /data
EXPOSE 4000 8080
ENTRYPOINT ["strop"]
CMD ["serve"]
