FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY Cargo.toml Cargo.lock ./
COPY src src
COPY benches benches
RUN cargo build --locked --release

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates tzdata \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 4080 --user-group --home-dir /var/lib/p2pagent p2pagent \
    && install -d -m 750 -o p2pagent -g p2pagent /var/lib/p2pagent
COPY --from=build /source/target/release/p2pagent /usr/local/bin/
USER p2pagent
WORKDIR /var/lib/p2pagent
VOLUME /var/lib/p2pagent
EXPOSE 4080 8443
ENTRYPOINT ["p2pagent"]
CMD ["-e"]
